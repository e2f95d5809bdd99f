//! Loading a configuration as a whole, by SIGHUP, `config-reload` or `config-set`.
//!
//! That also takes up the certificates and passwords in the files that it names, even if it has not changed itself.

use anyhow::{Result, anyhow};
use nestor_datastore::{Connection, Datastore, Originator};
use nestor_kea_api::Section;

use super::{Servers, store};
use crate::files::Sources;
use crate::secrets;

/// What SIGHUP does. The error is fit for the log.
pub fn from_files(connection: &Connection, servers: &Servers, sources: &Sources) -> Result<()> {
    let schema = connection.schema()?;
    let files = sources.read(&schema, Some(connection))?;
    let roots = files.roots();
    let commit = || {
        let stored =
            store::replace(connection, Datastore::Running, &Originator::named("file"), files.replacing(&roots));
        stored.map_err(|error| anyhow!("{}", secrets::screen(&format!("{error:#}"))))
    };
    with_files(servers, &Section::ALL, commit)
}

/// Runs `commit`, and has the files that `sections` name read again. Either both take effect or neither does.
///
/// The caller must have entered the gate.
pub fn with_files(servers: &Servers, sections: &[Section], commit: impl FnOnce() -> Result<()>) -> Result<()> {
    *servers.reloading.lock() = sections.to_vec();
    let outcome = commit().and_then(|()| without_commit(servers));
    servers.reloading.lock().clear();
    outcome
}

/// sysrepo makes no commit of an edit that changes nothing, so the files may still be unread.
fn without_commit(servers: &Servers) -> Result<()> {
    if servers.reloading.lock().is_empty() {
        return Ok(());
    }
    servers.refresh(false).map_err(|rejection| anyhow!(rejection.public))
}
