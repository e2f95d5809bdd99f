//! All of a database's leases, out and in.

use nestor_dhcp_core::{Family, Lease};

use super::rows;
use crate::{Connection, Error};

pub const PAGE: usize = 20_000;
/// Kea's triggers make a long transaction slow.
const STEP: usize = 256;

/// Every lease, in address order, as they were at one moment.
pub async fn dump<F: Family>(connection: &mut Connection) -> Result<Vec<Lease<F>>, Error> {
    let mut leases: Vec<Lease<F>> = Vec::new();
    let start = match connection.syntax.0 {
        nestor_dhcp_core::config::Dialect::Postgres => "BEGIN ISOLATION LEVEL REPEATABLE READ",
        nestor_dhcp_core::config::Dialect::MySql => "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; BEGIN",
    };
    connection.query(start).await?;
    loop {
        let sql = rows::select_page::<F>(connection.syntax, leases.last().map(|lease| lease.address), PAGE);
        match connection.query(&sql).await? {
            page if page.is_empty() => return connection.query("COMMIT").await.map(|_| leases),
            page => leases.extend(page.into_iter().map(rows::read)),
        }
    }
}

/// Stores those leases whose address has none or an older one, and says how many.
pub async fn load<F: Family>(connection: &mut Connection, leases: &[Lease<F>]) -> Result<usize, Error> {
    let (syntax, mut count) = (connection.syntax, 0);
    for step in leases.chunks(STEP) {
        let condition = rows::at::<F>(syntax, step.iter().map(|lease| lease.address)) + " FOR UPDATE";
        let present = connection.query(&format!("BEGIN; {}", rows::select::<F>(syntax, &condition))).await?;
        let present: Vec<Lease<F>> = present.into_iter().map(rows::read).collect();
        let row_of = |lease: &Lease<F>| present.iter().find(|row| row.address == lease.address);
        let newer = step.iter().filter(|lease| row_of(lease).is_none_or(|row| row.last_seen < lease.last_seen));
        let (replaced, added): (Vec<_>, _) = newer.partition(|lease| row_of(lease).is_some());
        let statements = [rows::insert(syntax, &added, false), rows::insert(syntax, &replaced, true)].concat();
        connection.query(&format!("{statements}COMMIT")).await?;
        count += added.len() + replaced.len();
    }
    Ok(count)
}
