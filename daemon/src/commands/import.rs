//! `nestor import`

use std::path::PathBuf;

use anyhow::{Context, Result};
use nestor_datastore::Datastore;

use crate::cli::Location;
use crate::files::{self, Findings};
use crate::instance::Instance;
use crate::management::store;

pub fn run(location: &Location, paths: &[PathBuf]) -> Result<()> {
    let connection = Instance::at(location)?.connect()?;
    let schema = connection.schema()?;
    let mut findings = Findings::default();
    let config = files::read_checked(&schema, paths, &mut findings);
    findings.finish(|warning| eprintln!("{warning}"))?;
    // Running comes first, since a daemon may refuse it. It is written with no daemon too, because it outlives one:
    // the next start would otherwise serve what was there before.
    for (datastore, name) in [(Datastore::Running, "running"), (Datastore::Startup, "startup")] {
        store::replace(&connection, datastore, "import", &config.tree, &config.roots())
            .with_context(|| format!("cannot write {name}"))?;
    }
    Ok(())
}
