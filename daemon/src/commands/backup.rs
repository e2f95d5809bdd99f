//! `nestor backup` and `nestor restore`

use std::fs::{self, File};
use std::io::BufReader;
use std::path::Path;

use anyhow::{Context, Result, bail};
use nestor_datastore::{Connection, Datastore, Replacement, Schema, print};
use nestor_dhcp_core::{Protocol, V6};
use nestor_lease_store::{Contents, LeaseFile, Leases, LoadError};
use nestor_netconf_agent::HostKeyType;
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

use crate::cli::Location;
use crate::instance::{HANDOVER_LOCK, Instance, ROLLBACK_FILE, read_if_present, replace_file, write_atomically};
use crate::management::{store, vet};
use crate::service::read_duid;
use crate::transfer::archive::Archive;
use crate::transfer::{Delivery, Handover, places};

/// How often the reading starts again because a commit came in between.
const MOST_TRIES: usize = 10;

pub fn backup(location: &Location, path: &Path) -> Result<()> {
    let instance = Instance::existing(location)?;
    let owner = instance.act_as_owner()?;
    let connection = instance.connect()?;
    let schema = connection.schema()?;
    for _ in 0..MOST_TRIES {
        let read = configs(&instance, &connection, &schema)?;
        let [running, mut startup] = read.clone();
        let tree = checked(&schema, &running).context("running cannot be served, so it could not be restored")?;
        if let Err(error) = checked(&schema, &startup) {
            eprintln!("warning: running takes the place of startup, which cannot be served: {error:#}");
            startup.clone_from(&running);
        }
        let duid = read_duid(&places::<V6>(&tree, &instance.state_dir)?.duid_file).map_err(anyhow::Error::msg)?;
        let handover = Handover { v4: leases(&tree, &instance)?, v6: leases(&tree, &instance)?, duid, replaces: true };
        let archive = Archive { host_keys: host_keys(&instance)?, running, startup, handover };
        if configs(&instance, &connection, &schema)? == read {
            owner.as_caller(|| replace_file(path, |file| archive.write(file)))?;
            println!("saved the configuration, {} to {}", summary(&archive), path.display());
            return Ok(());
        }
    }
    bail!("the configuration changed {MOST_TRIES} times while it was being read; try again")
}

pub fn restore(location: &Location, path: &Path) -> Result<()> {
    let cannot = || format!("cannot restore {}", path.display());
    let archive = File::open(path)
        .map_err(Into::into)
        .and_then(|file| Archive::read(BufReader::new(file)))
        .with_context(cannot)?;
    for (key_type, text) in &archive.host_keys {
        key_type.check(text).with_context(cannot)?;
    }
    let instance = Instance::at(location)?;
    let _owner = instance.act_as_owner()?;
    let connection = instance.connect_to_load()?;
    let schema = connection.schema()?;
    let (running, startup) = (
        &checked(&schema, &archive.running).with_context(cannot)?,
        &checked(&schema, &archive.startup).with_context(cannot)?,
    );
    let (summary, roots) = (summary(&archive), &store::all_roots());
    let Handover { v4, v6, duid, .. } = archive.handover;
    let handover =
        Handover { v4: Some(v4.unwrap_or_default()), v6: Some(v6.unwrap_or_default()), duid, replaces: true };
    let running = Replacement::new(roots, running);
    let startup = Replacement::new(roots, startup);
    Delivery { origin: "restore", running, startup, handover }
        .deliver(&instance, &connection, &schema)
        .with_context(cannot)?;
    // A key of a type that the backup lacks stays, since clients may have come to know it.
    for (key_type, text) in &archive.host_keys {
        write_atomically(&instance.host_key_file(*key_type), text)?;
    }
    println!("restored the configuration, {summary} from {}", path.display());
    Ok(())
}

/// Running and startup as XML. While a confirmed commit waits, running is what it would go back to.
fn configs(instance: &Instance, connection: &Connection, schema: &Schema) -> Result<[String; 2]> {
    let xml = |tree: &DataTree<'_>| print(tree, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS);
    let read = |datastore| xml(&store::read_roots(connection, schema, datastore, &store::all_roots())?);
    let running = match read_if_present(&instance.state_dir.join(ROLLBACK_FILE), fs::read_to_string)? {
        Some(confirmed) => xml(&store::only(store::parse(schema, &confirmed, DataFormat::XML)?, &store::all_roots())?)?,
        None => read(Datastore::Running)?,
    };
    Ok([running, read(Datastore::Startup)?])
}

/// A configuration that could be served.
fn checked<'a>(schema: &'a Schema, xml: &str) -> Result<DataTree<'a>> {
    let tree = store::parse(schema, xml, DataFormat::XML)?;
    vet::check(&tree).map_err(vet::failure).map(|_| tree)
}

fn host_keys(instance: &Instance) -> Result<Vec<(HostKeyType, String)>> {
    let mut keys = Vec::new();
    for &key_type in HostKeyType::ALL {
        if let Some(text) = read_if_present(&instance.host_key_file(key_type), fs::read_to_string)? {
            keys.push((key_type, text));
        }
    }
    Ok(keys)
}

fn leases<F: Protocol>(config: &DataTree<'_>, instance: &Instance) -> Result<Option<Leases<F>>> {
    let places = places::<F>(config, &instance.state_dir)?;
    let Some(path) = places.lease_file else {
        let reason = if places.is_in_sql { "they are in SQL; see nestor db dump" } else { "\"persist\" is false" };
        eprintln!("warning: {} leases are left out, since {reason}", F::NAME);
        return Ok(None);
    };
    recover::<F>(instance, &path)?;
    Ok(Contents::<F>::snapshot(&path)?.map(|contents| contents.leases))
}

/// After a power cut the latest leases may be only in the ring, until the file is opened as the daemon would open it.
fn recover<F: Protocol>(instance: &Instance, lease_file: &Path) -> Result<()> {
    if !LeaseFile::was_left_open(lease_file) {
        return Ok(());
    }
    let _alone = instance.lock(HANDOVER_LOCK)?;
    let Some(_claim) = instance.try_claim()? else { return Ok(()) };
    match LeaseFile::open::<F>(lease_file, None) {
        Ok(_) | Err(LoadError::InUse(_)) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

fn summary(archive: &Archive) -> String {
    let Handover { v4, v6, .. } = &archive.handover;
    format!(
        "{} DHCPv4 and {} DHCPv6 leases",
        v4.as_ref().map_or(0, |leases| leases.len()),
        v6.as_ref().map_or(0, |leases| leases.len())
    )
}
