//! NACM (RFC 8341): the ready groups, and sessions that are subject to it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nestor_datastore::{
    Connection, Datastore, DefaultOperation, GetOptions, Nacm, Originator, Result, Schema, Session, Subscription,
    recovery_user,
};
use nestor_yang::quote;
use yang5::data::{Data, DataFormat, DataParserFlags, DataTree, DataValidationFlags};

use super::members::{Members, NAMES, Standing};

const GROUPS: &str = include_str!("groups.xml");
/// No rule applies to a user who is in no group, not even the one that hides password hashes, which ietf-system leaves
/// readable. So such a user goes by this name, which is in the group `others`.
const UNGROUPED: &str = "netconf:others";
const RULES: &str = "/ietf-netconf-acm:nacm/rule-list[name='administrators']";
const MEMBERS: &str = "/ietf-netconf-acm:nacm/groups/group[name='administrators']/user-name";

pub struct Rights {
    connection: Connection,
    nacm: Nacm,
    /// Those of the command line, by their NACM names.
    administrators: Vec<String>,
    members: Members,
    /// The revision of NACM's configuration that is known to have them.
    provided: AtomicU64,
    _following: Subscription,
}

/// sysrepo checks nothing for its recovery user, so a login of that name is somebody else to NACM.
pub(super) fn nacm_name(user: &str) -> String {
    if user == recovery_user() { format!("netconf:{user}") } else { user.to_owned() }
}

impl Rights {
    pub fn load<'a>(connection: &Connection, administrators: impl Iterator<Item = &'a str>) -> Result<Self> {
        let (nacm, administrators) = (connection.enable_nacm()?, administrators.map(nacm_name).collect());
        let members = Members::default();
        let _following = members.follow(connection)?;
        let rights =
            Self { connection: connection.clone(), nacm, administrators, members, provided: 0.into(), _following };
        for datastore in [Datastore::Running, Datastore::Startup] {
            provide(&mut connection.session(datastore)?, &connection.schema()?, &rights.administrators)?;
        }
        Ok(rights)
    }

    /// A sysrepo session with the rights of `user`, which names `origin`, or else itself, as the NETCONF session.
    pub fn session(&self, user: &str, origin: Option<u32>) -> Result<(Session, Standing)> {
        let mut session = self.connection.session(Datastore::Running)?;
        let session_id = origin.unwrap_or(session.id());
        session.set_originator(&Originator { name: "netconf".into(), session_id, user: Some(user.to_owned()) })?;
        self.apply(&mut session, user).map(|standing| (session, standing))
    }

    /// Gives `session` the rights that `user` has now.
    pub fn apply(&self, session: &mut Session, user: &str) -> Result<Standing> {
        let name = nacm_name(user);
        let (revision, is_listed) = (self.members.revision(), self.members.has(&name));
        let is_known = revision.is_some() && revision == self.members.revision();
        let was_member = if is_known { is_listed } else { self.is_stored_as_member(&name)? };
        session.set_nacm_user(&self.nacm, if was_member { &name } else { UNGROUPED })?;
        Ok(Standing { name, was_member, members: self.members.clone() })
    }

    fn is_stored_as_member(&self, name: &str) -> Result<bool> {
        let (schema, path) = (self.connection.schema()?, format!("{NAMES}[.={}]", quote(name)));
        let groups = self.connection.session(Datastore::Running)?.get(&schema, &path, GetOptions::default())?;
        Ok(groups.reference().is_some())
    }

    /// Keeps an edit, such as a replacement of the whole datastore, from locking the command line's users out.
    pub fn restore(&self, session: &mut Session, schema: &Schema) {
        let revision = self.members.revision();
        if self.administrators.is_empty() || revision == Some(self.provided.load(Relaxed)) {
            return;
        }
        let restored =
            session.switch(Datastore::Running).without_nacm(|session| provide(session, schema, &self.administrators));
        restored.map(|()| self.provided.store(revision.unwrap_or(0), Relaxed)).unwrap_or_else(|error| {
            tracing::warn!("NESTOR_ADMINISTRATORS_NOT_RESTORED cannot restore the group administrators: {error}")
        });
    }
}

/// Adds the ready groups if they are missing, and `administrators` to theirs.
pub(super) fn provide(session: &mut Session, schema: &Schema, administrators: &[String]) -> Result<()> {
    let present = session.get(schema, &format!("{RULES}/name | {MEMBERS}"), GetOptions::default())?;
    let has = |path: &str| present.reference().is_some() && present.find_path(path).is_ok();
    let groups = if has(RULES) { String::new() } else { GROUPS.to_owned() };
    let flags = DataParserFlags::NO_VALIDATION | DataParserFlags::STRICT;
    let mut edit = DataTree::parse_string(schema, &groups, DataFormat::XML, flags, DataValidationFlags::empty())?;
    for name in administrators.iter().filter(|name| !has(&format!("{MEMBERS}[.={}]", quote(name)))) {
        edit.new_path(MEMBERS, Some(name), false)?;
    }
    if edit.reference().is_none() {
        return Ok(());
    }
    session.edit(&edit, DefaultOperation::Merge)?;
    session.apply()
}
