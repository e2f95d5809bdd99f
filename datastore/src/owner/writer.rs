//! Finds the Unix user behind a commit that does not pass through Nestor's plugin. sysrepo's events do not name one.

use std::os::unix::fs::MetadataExt;

use yang5::data::Data;

use crate::{Connection, Datastore, GetOptions};

/// The id of the user whose program is about to change `module` in running.
///
/// Only the writer holds a lock that can be upgraded, and each connection has a file that belongs to its user.
pub fn user_id(connection: &Connection, module: &str) -> Option<u32> {
    let schema = connection.schema().ok()?;
    let locks = format!("/sysrepo-monitoring:sysrepo-state/module[name='{module}']/data-lock");
    let mut session = connection.session(Datastore::Operational).ok()?;
    let state = session.get(&schema, &locks, GetOptions::default()).ok()?;
    state.reference()?;

    let writers = format!("{locks}[mode='read-upgr'][datastore='ietf-datastores:running']/cid");
    let connection_id = state.find_xpath(&writers).ok()?.next()?.value_canonical()?;
    let file = connection.repository_path().join(format!("conn/conn_{connection_id}.lock"));
    Some(file.metadata().ok()?.uid())
}
