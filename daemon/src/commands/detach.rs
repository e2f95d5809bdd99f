//! `nestor detach`

use anyhow::Result;
use nestor_datastore::Connection;

use crate::cli::Location;
use crate::instance::Instance;

pub fn run(location: &Location) -> Result<()> {
    // The system's datastore may have other programs' modules, which only root can read.
    if location.state_dir.is_none() {
        return detach(&Instance::at(location)?);
    }
    let instance = Instance::existing(location)?;
    let _owner = instance.act_as_owner()?;
    detach(&instance)
}

fn detach(instance: &Instance) -> Result<()> {
    instance.repository.set_up(|| Connection::open(&instance.repository)?.detach())?;
    println!("the configuration is now in sysrepo's own files");
    Ok(())
}
