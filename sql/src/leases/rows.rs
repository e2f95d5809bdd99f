//! Leases to and from `lease4` and `lease6`.

use nestor_dhcp_core::config::Dialect;
use nestor_dhcp_core::lease::noted_relay_ids;
use nestor_dhcp_core::store::LeaseFilter;
use nestor_dhcp_core::{Client, Duid, Family, Lease, LeaseKind, LeaseState, Lifetime, SubnetId, Timestamp};

use super::Rows;
use crate::syntax::Kind::{self, *};
use crate::syntax::{Fields, Syntax, list};

/// They follow the address and the client's identifier.
const SHARED: [(&str, Kind); 10] = [
    ("hwaddr", Bytes),
    ("hostname", Text),
    ("user_context", Text),
    ("valid_lifetime", Number),
    ("expire", Time),
    ("subnet_id", Number),
    ("pool_id", Number),
    ("state", Number),
    ("fqdn_fwd", Flag),
    ("fqdn_rev", Flag),
];
const ONLY4: [(&str, Kind); 2] = [("remote_id", Bytes), ("relay_id", Bytes)];
const ONLY6: [(&str, Kind); 6] = [
    ("pref_lifetime", Number),
    ("lease_type", Number),
    ("iaid", Number),
    ("prefix_len", Number),
    ("hwtype", Number),
    ("hwaddr_source", Number),
];
/// Bounds the answer if very many clients give one identifier.
const MOST_BY_CLIENT: usize = 8192;

fn table<F: Family>() -> &'static str {
    if F::IS_V4 { "lease4" } else { "lease6" }
}

fn columns<F: Family>() -> Vec<(&'static str, Kind)> {
    let keys =
        if F::IS_V4 { [("address", Number), ("client_id", Bytes)] } else { [("address", Address6), ("duid", Bytes)] };
    [&keys[..], &SHARED, if F::IS_V4 { &ONLY4 } else { &ONLY6 }].concat()
}

/// Kea stores the start of an endless lease as its end.
fn finite(lifetime: Lifetime) -> u32 {
    if lifetime == Lifetime::INFINITE { 0 } else { lifetime.0 }
}

pub fn select<F: Family>(syntax: Syntax, condition: &str) -> String {
    format!("SELECT {} FROM {} l WHERE {condition};", syntax.select(&columns::<F>()), table::<F>())
}

pub fn at<F: Family>(syntax: Syntax, addresses: impl IntoIterator<Item = F::Addr>) -> String {
    format!("address IN ({})", list(addresses.into_iter().map(|address| syntax.address(address))))
}

/// One statement for each index.
pub fn select_by<F: Family>(syntax: Syntax, filter: &LeaseFilter<F>) -> String {
    let by = |column: &str, keys: &[Vec<u8>]| {
        let keys = list(keys.iter().map(|key| syntax.bytes(key)));
        (!keys.is_empty()).then(|| format!("{column} IN ({keys}) LIMIT {MOST_BY_CLIENT}"))
    };
    let by_address = (!filter.addresses.is_empty()).then(|| at::<F>(syntax, filter.addresses.iter().copied()));
    let conditions = [by_address, by(columns::<F>()[1].0, &filter.ids), by("hwaddr", &filter.hardware)];
    conditions.iter().flatten().map(|condition| select::<F>(syntax, condition)).collect()
}

pub fn select_page<F: Family>(syntax: Syntax, after: Option<F::Addr>, limit: usize) -> String {
    let condition = after.map_or("true".to_owned(), |address| format!("address > {}", syntax.address(address)));
    select::<F>(syntax, &format!("{condition} ORDER BY l.address LIMIT {limit}"))
}

/// Empty if there are no leases. Unless it `replaces`, it fails on an address that has a row.
pub fn insert<F: Family>(syntax: Syntax, leases: &[&Lease<F>], replaces: bool) -> String {
    if leases.is_empty() {
        return String::new();
    }
    let (columns, rows) = (columns::<F>(), list(leases.iter().map(|lease| values(syntax, lease))));
    let ending = if replaces { syntax.or_replace(&columns) } else { String::new() };
    format!("INSERT INTO {} ({}) VALUES {rows} {ending};", table::<F>(), list(columns.iter().map(|column| column.0)))
}

pub fn delete<F: Family>(syntax: Syntax, addresses: Vec<F::Addr>) -> String {
    if addresses.is_empty() {
        String::new()
    } else {
        format!("DELETE FROM {} WHERE {};", table::<F>(), at::<F>(syntax, addresses))
    }
}

fn values<F: Family>(syntax: Syntax, lease: &Lease<F>) -> String {
    let Lease { client, subnet, pool_id, fqdn_forward, fqdn_reverse, .. } = lease;
    let id = if !F::IS_V4 && client.id().is_empty() { &Duid::NOBODY } else { client.id() };
    let own = if F::IS_V4 {
        let known = |ids: Vec<Vec<u8>>| ids.first().map_or("NULL".to_owned(), |id| syntax.bytes(id));
        list(noted_relay_ids(client.user_context()).map(known))
    } else {
        // PostgreSQL's column has a sign.
        let iaid = if syntax.0 == Dialect::Postgres { lease.iaid.cast_signed().into() } else { i64::from(lease.iaid) };
        let link =
            if client.hardware().is_empty() { (0, 0) } else { (lease.hardware_type & 0x7fff, lease.hardware_source) };
        format!(
            "{},{},{iaid},{},{},{}",
            lease.preferred_lifetime.0,
            lease.kind.code(),
            lease.prefix_length,
            link.0,
            link.1
        )
    };
    format!(
        "({},{},{},{},{},{},{},{subnet},{pool_id},{},{fqdn_forward},{fqdn_reverse},{own})",
        syntax.address(lease.address),
        syntax.bytes(id),
        if F::IS_V4 || !client.hardware().is_empty() { syntax.bytes(client.hardware()) } else { "NULL".into() },
        syntax.text(client.hostname()),
        syntax.text(client.user_context()),
        lease.valid_lifetime.0,
        syntax.time(u64::from(lease.last_seen.0) + u64::from(finite(lease.valid_lifetime))),
        lease.state.code(),
    )
}

/// Every row is some lease, since its address cannot be given to anybody else: one in an unknown state counts as declined.
pub fn read<F: Family>(mut row: Fields) -> Lease<F> {
    let (mut lease, id) = (Lease::new(row.address()), row.bytes());
    let id = if !F::IS_V4 && id == Duid::NOBODY { &[][..] } else { &id };
    lease.client = Client::new(&row.bytes(), id, &row.text(), &row.text());
    lease.valid_lifetime = Lifetime(row.number() as u32);
    lease.last_seen =
        Timestamp((row.number() - i64::from(finite(lease.valid_lifetime))).clamp(0, u32::MAX.into()) as u32);
    (lease.subnet, lease.pool_id) = (SubnetId(row.number() as u32), row.number() as u32);
    lease.state = LeaseState::from_code(row.number() as u8).unwrap_or(LeaseState::Declined);
    (lease.fqdn_forward, lease.fqdn_reverse) = (row.number() != 0, row.number() != 0);
    if !F::IS_V4 {
        lease.preferred_lifetime = Lifetime(row.number() as u32);
        lease.kind = LeaseKind::from_code(row.number() as u8).unwrap_or(LeaseKind::Address);
        (lease.iaid, lease.prefix_length) = (row.number() as u32, row.number().clamp(0, 128) as u8);
        (lease.hardware_type, lease.hardware_source) = (row.number() as u16, row.number() as u32);
    }
    lease
}

pub fn by_address<F: Family>(rows: Vec<Fields>) -> Rows<F> {
    rows.into_iter().map(read::<F>).map(|lease| (lease.address, lease)).collect()
}

/// Whether two are the same grant: if so, nobody has changed the one since the other was read.
pub fn is_same<F: Family>(a: Option<&Lease<F>>, b: Option<&Lease<F>>) -> bool {
    let stamp = |it: &Lease<F>| {
        (it.last_seen, it.valid_lifetime, it.state, it.client.id().to_vec(), it.client.hardware().to_vec())
    };
    a.map(stamp) == b.map(stamp)
}

/// Whether `row` has nothing that `lease` lacks.
pub fn is_alike<F: Family>(lease: Option<&Lease<F>>, row: Option<&Lease<F>>) -> bool {
    let Some((lease, row)) = lease.zip(row) else { return lease.is_none() && row.is_none() };
    *lease == Lease { hardware_type: lease.hardware_type, hardware_source: lease.hardware_source, ..row.clone() }
}
