//! Adding and removing users from outside the agent, which is how the first one gets in.

use nestor_datastore::{Connection, Datastore, DefaultOperation, GetOptions, Originator, Result, Schema, Session};
use nestor_storage::Author;
use nestor_yang::quote;
use russh::keys::{HashAlg, PublicKey};
use yang5::data::{Data, DataTree};

use super::groups::{nacm_name, provide};
use super::{entries, text};

const USERS: &str = "/ietf-system:system/authentication/user";
const GROUPS: &str = "/ietf-netconf-acm:nacm/groups/group";

/// A user of ietf-system.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    /// The login.
    pub name: String,
    /// The NACM groups that it is in.
    pub groups: Vec<String>,
    /// The names of its keys.
    pub keys: Vec<String>,
    /// Whether it has a password.
    pub has_password: bool,
}

/// Gives a user these keys, besides any that it has, and puts it in `group`; in running and in startup.
pub fn add(connection: &Connection, name: &str, keys: &[PublicKey], group: &str) -> Result<()> {
    let schema = connection.schema()?;
    let mut edit = DataTree::new(&schema);
    for key in keys {
        let path = format!("{USERS}[name={}]/authorized-key[name='{}']", quote(name), key.fingerprint(HashAlg::Sha256));
        let line = key.to_string();
        for (leaf, value) in ["algorithm", "key-data"].into_iter().zip(line.split(' ')) {
            edit.new_path(&format!("{path}/{leaf}"), Some(value), false)?;
        }
    }
    edit.new_path(&format!("{GROUPS}[name={}]/user-name", quote(group)), Some(&nacm_name(name)), false)?;
    in_both(connection, |session| {
        provide(session, &schema, &[])?;
        session.edit(&edit, DefaultOperation::Merge)
    })
}

/// Takes a user out of ietf-system and of every group, in running and in startup.
pub fn remove(connection: &Connection, name: &str) -> Result<()> {
    let schema = connection.schema()?;
    in_both(connection, |session| {
        let groups = session.get(&schema, GROUPS, GetOptions::default())?;
        entries(&groups, "group").try_for_each(|group| session.remove(&membership(&text(&group, "name"), name)))?;
        session.remove(&format!("{USERS}[name={}]", quote(name)))
    })
}

fn membership(group: &str, login: &str) -> String {
    format!("{GROUPS}[name={}]/user-name[.={}]", quote(group), quote(&nacm_name(login)))
}

/// The users in running.
pub fn list(connection: &Connection) -> Result<Vec<User>> {
    let schema: Schema = connection.schema()?;
    let paths = format!("{USERS} | {GROUPS}");
    let tree = connection.session(Datastore::Running)?.get(&schema, &paths, GetOptions::default())?;
    let users = entries(&tree, "user").map(|user| {
        let (name, keys) = (text(&user, "name"), user.children().filter(|it| it.schema().name() == "authorized-key"));
        let groups = entries(&tree, "group").map(|group| text(&group, "name"));
        User {
            groups: groups.filter(|group| tree.find_path(&membership(group, &name)).is_ok()).collect(),
            keys: keys.map(|key| text(&key, "name")).collect(),
            has_password: !text(&user, "password").is_empty(),
            name,
        }
    });
    Ok(users.collect())
}

/// Whether running or startup has such a user.
pub fn exists(connection: &Connection, name: &str) -> Result<bool> {
    let schema = connection.schema()?;
    [Datastore::Running, Datastore::Startup].into_iter().try_fold(false, |is_found, datastore| {
        let tree = connection.session(datastore)?.get(&schema, USERS, GetOptions::default())?;
        Ok(is_found || entries(&tree, "user").any(|user| text(&user, "name") == name))
    })
}

/// Running comes first, since an agent may refuse the change. Startup is locked before that, so that it cannot.
fn in_both(connection: &Connection, edit: impl Fn(&mut Session) -> Result<()>) -> Result<()> {
    let mut session = connection.locked(Datastore::Startup, "user", ["ietf-netconf-acm", "ietf-system"])?;
    session.set_originator(&Originator { user: Some(Author::local("user").user), ..Originator::named("user") })?;
    [Datastore::Running, Datastore::Startup].into_iter().try_for_each(|datastore| {
        edit(session.switch(datastore))?;
        session.apply()
    })
}
