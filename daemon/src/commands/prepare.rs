//! `nestor prepare`, which root runs before the service starts on a sysrepo that other programs use too.

use anyhow::Result;
use nestor_yang::{MODULES, STANDARD};

use crate::cli::Location;
use crate::instance::Instance;

/// Installing a module reads the data of every other, which `user` may not be allowed to.
pub fn run(user: &str) -> Result<()> {
    let instance = Instance::at(&Location { state_dir: None })?;
    let connection = instance.connect()?;
    let standard = STANDARD.iter().map(|(name, _)| *name);
    let mut modules = standard.chain(MODULES.iter().map(|module| module.name));
    modules.try_for_each(|module| connection.share(module, Some(user)))?;
    Ok(instance.repository.share_replay()?)
}
