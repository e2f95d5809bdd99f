//! nestor-dhcp's `status`.

use std::time::SystemTime;

use anyhow::Result;
use nestor_datastore::{Refusal, StateRequest};
use nestor_yang::date_and_time;
use serde_json::Value;
use yang5::data::DataNodeRef;

use super::Providers;
use super::narrow::Wanted;
use crate::management::describe::{PoolUsage, put, put_entry, some, unless_empty};
use crate::management::servers::Half;
use crate::service::Identified;

pub fn provide(providers: &mut Providers<'_>) -> Result<()> {
    let (connection, started) = (providers.connection.clone(), date_and_time(SystemTime::now()));
    providers.add("/nestor-dhcp:status/unsaved-changes", move |_, request, status| {
        put(status, &[("unsaved-changes", some(connection.has_unsaved_changes(request.schema)?))])
    })?;
    providers.add("/nestor-dhcp:status/daemon", move |_, _, status| {
        let leaves = [("version", some(env!("CARGO_PKG_VERSION"))), ("start-time", some(&started))];
        put(&mut status.new_inner(None, "daemon")?, &leaves)
    })?;
    providers.add("/nestor-dhcp:status/dns-updates", |servers, _, status| {
        let mut updates = status.new_inner(None, "dns-updates")?;
        put(&mut updates, &[("pending", some(servers.updater.pending()))])?;
        let mut all = servers.updater.statistics(|_| false).into_iter();
        all.try_for_each(|it| {
            put_entry(&mut updates, "statistic", 1, &[("name", some(it.0)), ("value", some(it.1))]).map(drop)
        })
    })?;
    providers.add("/nestor-dhcp:status/server", |servers, request, status| {
        server(&servers.v4, None, request, status)?;
        server(&servers.v6, some(servers.v6.service.snapshot().identity()), request, status)
    })
}

fn server<F: Identified>(
    half: &Half<F>,
    duid: Option<String>,
    request: &StateRequest<'_>,
    status: &mut DataNodeRef<'_>,
) -> Result<(), Refusal> {
    let (file, database) = (half.service.lease_file(), half.service.lease_database());
    let leaves = [
        ("name", some(half.server.name())),
        ("duid", duid),
        ("lease-file", file.as_ref().and_then(|(path, _)| some(path.display()))),
        ("lease-file-failing", file.as_ref().and_then(|(_, failing)| some(failing))),
        ("lease-database", database.as_ref().and_then(|(name, _)| some(name))),
        ("lease-database-failing", database.as_ref().and_then(|(_, failing)| some(failing))),
        ("leases", some(half.service.server().lease_count())),
    ];
    let mut server = put_entry(status, "server", 1, &leaves)?;
    for (name, interface) in half.service.interfaces() {
        let leaves =
            [("name", Some(name)), ("served", some(interface.counts.is_some())), ("trouble", interface.trouble)];
        put_entry(&mut server, "interface", 1, &leaves)?;
    }
    half.service.relationships().iter().try_for_each(|status| relationship(&mut server, status))?;
    let (wanted, snapshot) = (Wanted::of(request, "/nestor-dhcp:status/server/pool"), half.service.snapshot());
    if wanted.is_nothing() {
        return Ok(());
    }
    let mut pools = PoolUsage::all(&snapshot).map(|pool| pool.leaves()).filter(|leaves| wanted.admits(leaves));
    pools.try_for_each(|leaves| put_entry(&mut server, "pool", 3, &leaves).map(drop))
}

/// From its part of `status-get`.
fn relationship(server: &mut DataNodeRef<'_>, status: &Value) -> Result<(), Refusal> {
    let (local, remote) = (&status["ha-servers"]["local"], &status["ha-servers"]["remote"]);
    let leaves = [
        ("name", &local["server-name"]),
        ("mode", &status["ha-mode"]),
        ("role", &local["role"]),
        ("state", &local["state"]),
        ("partner", &remote["server-name"]),
        ("partner-state", &remote["last-state"]),
        ("partner-age", &remote["age"]),
        ("communication-interrupted", &remote["communication-interrupted"]),
        ("unacked-clients", &remote["unacked-clients"]),
        ("clock-skew", &remote["clock-skew"]),
    ];
    let scopes = local["scopes"].as_array().into_iter().flatten().map(|scope| ("scope", scope));
    let text = |value: &Value| value.as_str().map_or_else(|| some(value).filter(|_| !value.is_null()), unless_empty);
    let leaves: Vec<_> = leaves.into_iter().chain(scopes).map(|(name, value)| (name, text(value))).collect();
    put_entry(server, "high-availability", 1, &leaves).map(drop)
}
