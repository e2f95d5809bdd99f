//! nestor-dhcp's `status`.

use std::time::SystemTime;

use anyhow::Result;
use nestor_datastore::{Connection, Datastore, GetOptions, Refusal, Schema, StateRequest, print};
use nestor_yang::date_and_time;
use yang5::data::{DataFormat, DataNodeRef, DataPrinterFlags};

use super::Providers;
use super::narrow::Wanted;
use crate::management::describe::{PoolUsage, put, put_entry, some};
use crate::management::servers::Half;
use crate::service::Identified;

pub fn provide(providers: &mut Providers<'_>) -> Result<()> {
    let (connection, started) = (providers.connection.clone(), date_and_time(SystemTime::now()));
    providers.add("/nestor-dhcp:status/unsaved-changes", move |_, request, status| {
        let [running, startup] =
            [Datastore::Running, Datastore::Startup].map(|it| text(&connection, request.schema, it));
        put(status, &[("unsaved-changes", some(running? != startup?))])
    })?;
    providers.add("/nestor-dhcp:status/daemon", move |_, _, status| {
        let leaves = [("version", some(env!("CARGO_PKG_VERSION"))), ("start-time", some(&started))];
        put(&mut status.new_inner(None, "daemon")?, &leaves)
    })?;
    providers.add("/nestor-dhcp:status/server", |servers, request, status| {
        server(&servers.v4, None, request, status)?;
        server(&servers.v6, some(servers.v6.service.snapshot().identity()), request, status)
    })
}

fn text(connection: &Connection, schema: &Schema, datastore: Datastore) -> Result<String, Refusal> {
    let all = connection.session(datastore)?.get(schema, "/*", GetOptions::default())?;
    Ok(print(&all, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK)?)
}

fn server<F: Identified>(
    half: &Half<F>,
    duid: Option<String>,
    request: &StateRequest<'_>,
    status: &mut DataNodeRef<'_>,
) -> Result<(), Refusal> {
    let file = half.service.lease_file();
    let leaves = [
        ("name", some(half.server.name())),
        ("duid", duid),
        ("lease-file", file.as_ref().and_then(|(path, _)| some(path.display()))),
        ("lease-file-failing", file.as_ref().and_then(|(_, failing)| some(failing))),
        ("leases", some(half.service.server().lease_count())),
    ];
    let mut server = put_entry(status, "server", 1, &leaves)?;
    for (name, interface) in half.service.interfaces() {
        let leaves =
            [("name", Some(name)), ("served", some(interface.counts.is_some())), ("trouble", interface.trouble)];
        put_entry(&mut server, "interface", 1, &leaves)?;
    }
    let (wanted, snapshot) = (Wanted::of(request, "/nestor-dhcp:status/server/pool"), half.service.snapshot());
    let mut pools = PoolUsage::all(&snapshot).map(|pool| pool.leaves()).filter(|leaves| wanted.admits(leaves));
    pools.try_for_each(|leaves| put_entry(&mut server, "pool", 3, &leaves).map(drop))
}
