//! `nestor sysrepocfg`, and the binary started under the name of one of sysrepo's tools.

use std::env;
use std::ffi::OsString;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Command};

use anyhow::{Context, Result};

use crate::cli::Location;
use crate::instance::Instance;

/// Whether an installation with the private runtime links the binary under this name.
pub fn is_tool(name: &str) -> bool {
    ["sysrepocfg", "sysrepoctl"].contains(&name) && nestor_datastore::runtime().is_some()
}

pub fn run(location: &Location, arguments: &[OsString]) -> Result<()> {
    let instance = Instance::at(location)?;
    set_up(&instance)?;
    finish(&instance, instance.repository.sysrepocfg().args(arguments))
}

pub fn run_as(tool: &str) -> Result<()> {
    let instance = Instance::at(&Location { state_dir: None })?;
    let mut command = instance.repository.tool(tool);
    command.args(env::args_os().skip(1));
    if env::var_os("SYSREPO_REPOSITORY_PATH").is_some() {
        return Err(command.env_remove("SYSREPO_SHM_DIR").envs(env::vars_os()).exec())
            .context("cannot run sysrepo's tool");
    }
    // If this fails, the tool says why in its own words.
    let _ = set_up(&instance);
    finish(&instance, &mut command)
}

/// A tool is of no use on a datastore that lacks the modules, as one that no daemon has run on does.
fn set_up(instance: &Instance) -> Result<()> {
    instance.act_as_owner().and_then(|_owner| instance.connect().map(drop))
}

/// Runs the tool, leaves its files fit for the daemon's user, and exits as it did.
fn finish(instance: &Instance, tool: &mut Command) -> Result<()> {
    let status = tool.status().context("cannot run sysrepo's tool")?;
    instance.repository.share_replay()?;
    process::exit(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1))
}
