//! `nestor sysrepocfg`

use std::ffi::OsString;
use std::os::unix::process::CommandExt;

use anyhow::{Context, Result};

use crate::cli::Location;
use crate::instance::Instance;

pub fn run(location: &Location, arguments: &[OsString]) -> Result<()> {
    let instance = Instance::at(location)?;
    // The tool is of no use on a datastore that lacks the modules, as one that no daemon has run on does.
    instance.act_as_owner().and_then(|_owner| instance.connect().map(drop))?;
    Err(instance.repository.sysrepocfg().args(arguments).exec()).context("cannot run sysrepocfg")
}
