//! `nestor import`

use std::path::PathBuf;

use anyhow::Result;
use nestor_datastore::Replacement;
use nestor_dhcp_core::{Protocol, V4, V6};
use nestor_storage::{Changes, Scope, Store};
use yang5::data::DataTree;

use crate::cli::Location;
use crate::companion::Companion;
use crate::files::{self, Findings};
use crate::instance::Instance;
use crate::management::rows::{self, Source};
use crate::management::store;
use crate::service::Places;
use crate::transfer::kea_host::KeaHost;
use crate::transfer::{Delivery, places, sandbox};

pub fn run(location: &Location, paths: &[PathBuf]) -> Result<()> {
    let instance = Instance::at(location)?;
    let mut host = KeaHost::sort(paths)?;
    let owner = instance.act_as_owner()?;
    let connection = instance.connect_to_load()?;
    let schema = connection.schema()?;
    // The global settings are enough to tell where the leases are.
    let before = connection.read_rows(|reader| {
        let source = Source { schema: &schema, reader, store: Store::Running };
        source.tree(&rows::dhcp_modules(), &Scope::default(), &Changes::default())
    })?;
    let present = [present::<V4>(&before, &instance), present::<V6>(&before, &instance)];

    let (config, handover) = owner.as_caller(|| {
        let mut findings = Findings::default();
        let mut config = files::read_checked(&schema, &host.configs, Some(&connection), &mut findings);
        findings.finish(|warning| eprintln!("{warning}"))?;
        if instance.is_service() {
            host.report.extend(sandbox::move_in(&mut config, &instance.socket_folder())?);
        }
        host.collect(&mut config, &present).map(|handover| (config, handover))
    })?;
    let roots = &config.roots();
    let tree = &store::laid_over(config.tree, roots, before)?;
    let running = Replacement { roots, tree, more: &config.unchanged };
    Delivery { origin: "import", running, startup: running, handover }.deliver(&instance, &connection, &schema)?;
    config.servers.iter().for_each(|server| println!("carried the configuration of {}", server.section()));
    for companion in Companion::ALL.into_iter().filter(|companion| roots.contains(&companion.root())) {
        println!("carried the configuration of {}", companion.section().key());
    }
    host.report.iter().for_each(|line| println!("{line}"));
    Ok(())
}

/// An import is one way to mend a datastore that cannot be served.
fn present<F: Protocol>(running: &DataTree<'_>, instance: &Instance) -> Places {
    places::<F>(running, &instance.state_dir).unwrap_or_else(|_| Places::usual::<F>(&instance.state_dir))
}
