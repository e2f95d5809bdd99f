//! What keeps the servers from doing as they are configured.

use crate::management::{Half, Servers};
use crate::service::Identified;

/// A line for each fault.
pub fn faults(servers: &Servers) -> Vec<String> {
    [faults_of(&servers.v4), faults_of(&servers.v6)].concat()
}

pub fn faults_of<F: Identified>(half: &Half<F>) -> Vec<String> {
    let (server, mut faults) = (half.server.name(), Vec::new());
    if let Some((path, true)) = half.service.lease_file() {
        faults.push(format!("{server}: the lease file {path:?} cannot be written"));
    }
    let (attached, of_leases) =
        (half.service.attached(), half.service.lease_database().filter(|it| it.1).map(|it| it.0));
    let lost = of_leases.into_iter().chain(attached.hosts.iter().filter_map(|store| store.lost()));
    faults.extend(lost.map(|database| format!("{server}: {database} is lost")));
    let (snapshot, interfaces) = (half.service.snapshot(), half.service.interfaces());
    let config = &snapshot.config().interfaces;
    // `*` also matches interfaces that nobody means to serve.
    for (name, status) in interfaces.iter().filter(|(name, _)| config.interfaces.iter().any(|it| it.name == **name)) {
        faults
            .extend(status.trouble.iter().map(|why| format!("{server}: the interface {name:?} is not served: {why}")));
    }
    if config.wildcard && interfaces.values().all(|status| status.counts.is_none()) {
        faults.push(format!("{server}: no interface is served"));
    }
    faults
}
