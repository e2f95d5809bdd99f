//! `nestor user`

use anyhow::{Context, Result, ensure};
use nestor_netconf_agent::{read_public_keys, users};

use crate::cli::User;
use crate::instance::Instance;
use crate::management::store::recording_copies;

const ORIGIN: &str = "user";

pub fn run(command: &User) -> Result<()> {
    let (User::Add { instance, .. } | User::Remove { instance, .. } | User::List { instance }) = command;
    let instance = Instance::at(instance)?;
    let owner = instance.act_as_owner()?;
    let connection = instance.connect()?;
    match command {
        User::Add { name, key, group, .. } => {
            let keys = owner.as_caller(|| Ok(read_public_keys(key)?))?;
            let add = || Ok(users::add(&connection, name, &keys, group)?);
            recording_copies(&connection, ORIGIN, add).with_context(|| format!("cannot add {name}"))?;
            println!("{name} may log in over NETCONF, in the group {group}");
        }
        User::Remove { name, .. } => {
            ensure!(users::exists(&connection, name)?, "there is no user {name}");
            let remove = || Ok(users::remove(&connection, name)?);
            recording_copies(&connection, ORIGIN, remove).with_context(|| format!("cannot remove {name}"))?;
        }
        User::List { .. } => {
            for user in users::list(&connection)? {
                let credentials: Vec<_> =
                    user.keys.iter().map(String::as_str).chain(user.has_password.then_some("password")).collect();
                let columns = [&user.name, &user.groups.join(","), &credentials.join(",")];
                println!("{}", columns.map(|text| text.escape_debug().to_string()).join("\t"));
            }
        }
    }
    Ok(())
}
