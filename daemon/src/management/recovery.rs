//! What the daemon starts on. Nobody vetoes an edit made while it is down, so running may not be servable.

use std::collections::BTreeSet;
use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nestor_datastore::{Connection, Datastore, ErrorKind, Originator, Schema, Session, print};
use nestor_storage::{Changes, Reader, Scope, Store};
use nestor_translator::NodeError;
use nestor_yang::Node;
use tracing::{error, warn};
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

use super::rows::{self, Source};
use super::servers::Servers;
use super::store::{self, ROOTS, module_of};
use super::{leftovers, vet};
use crate::files::FileConfig;
use crate::instance::{LAST_GOOD_FILE, REJECTED_FILE, write_atomically};
use crate::secrets;
use crate::transfer::Handover;

/// The pause between tries for a lock that another program holds.
const LOCK_RETRY: Duration = Duration::from_millis(100);

/// Locks the DHCP modules of running. If another program has locked one, that is waited for only if the start has to
/// write to it, as it does to the modules of `written`. Otherwise a forgotten lock would keep DHCP from being served.
pub fn lock_running(connection: &Connection, written: &[&str]) -> Result<Session> {
    let mut session = store::locked(connection, Datastore::Running, "file", &[])?;
    for module in BTreeSet::from_iter(ROOTS.iter().map(|root| store::module_of(root))) {
        let is_needed = written.iter().any(|root| store::module_of(root) == module);
        let mut has_warned = false;
        while let Err(error) = session.lock(Some(module)) {
            if error.kind != ErrorKind::Locked {
                return Err(error.into());
            }
            if !is_needed {
                break;
            }
            if !has_warned {
                warn!("NESTOR_START_WAITING another program has locked running: {error}");
                has_warned = true;
            }
            thread::sleep(LOCK_RETRY);
        }
    }
    Ok(session)
}

/// Serves running with `files` laid over it or, failing that, the last good configuration with `files` laid over it.
/// Either way, running then holds what is served. Says whether it fell back.
pub fn serve_first<'a>(
    locked: &mut Session,
    schema: &'a Schema,
    servers: &Servers,
    files: FileConfig<'a>,
) -> Result<bool> {
    let state_dir = &servers.state_dir;
    let roots = files.roots();
    // The servers that the files configure need not be read.
    let mut modules = rows::dhcp_modules();
    modules
        .retain(|module| rows::SETTINGS_MODULES.contains(module) || !roots.iter().any(|it| module_of(it) == *module));
    let wanted = store::laid_over(files.tree, &roots, read(servers, schema, Store::Running, &modules)?)?;
    match servers.prepare(&wanted, Handover::left_over(&servers.connection, state_dir)?) {
        Ok(transaction) => {
            // Storing a large file takes longer than all the rest. Clients need not wait for it, but commands must.
            let complete = servers.commit_services(transaction);
            store::replace_in(locked, schema, &wanted, &roots)?;
            complete();
            Ok(false)
        }
        Err(errors) => {
            let errors = secrets::masked(&wanted, &errors);
            let (last_good, which) = last_good(servers, schema)?;
            let advice = way_out(state_dir, &last_good);
            let fallback = store::laid_over(wanted, &roots, last_good)?;
            let Ok(transaction) = servers.prepare(&fallback, None) else {
                bail!("cannot serve the configuration:\n{}{advice}", lines(&errors));
            };
            let rejected = state_dir.join(REJECTED_FILE);
            save(&rejected, &read(servers, schema, Store::Running, &rows::dhcp_modules())?)?;
            locked.set_originator(&Originator::named("recovery"))?;
            store::replace_in(locked, schema, &fallback, ROOTS)?;
            for error in errors {
                error!("NESTOR_CONFIG_INVALID {:?}", error.to_string());
            }
            error!(
                "NESTOR_CONFIG_RESTORED running could not be served; it is now {which}, and what it was is in {}",
                rejected.display()
            );
            servers.commit(transaction);
            Ok(true)
        }
    }
}

fn read<'a>(servers: &Servers, schema: &'a Schema, store: Store, modules: &[&str]) -> Result<DataTree<'a>> {
    let read =
        |reader: &Reader<'_>| Source { schema, reader, store }.tree(modules, &Scope::everything(), &Changes::default());
    Ok(servers.connection.read_rows(read)?)
}

/// What to do if the last good configuration fails the checks itself. An earlier version could save such a one.
fn way_out(state_dir: &Path, last_good: &DataTree<'_>) -> String {
    let Err(errors) = vet::check(last_good) else { return String::new() };
    if !state_dir.join(LAST_GOOD_FILE).exists() {
        return format!(
            "\nThe last good configuration is invalid too:\n{}\nMend running with `nestor sysrepocfg`, or load a \
             configuration with `nestor import` or `nestor restore`, and start again.",
            lines(&secrets::masked(last_good, &errors)),
        );
    }
    format!(
        "\n{} is invalid too:\n{}\nMend that in the file, and start again. Or load a configuration with `nestor import` \
         or `nestor restore`. Or delete the file, to start with no DHCP configuration.",
        state_dir.join(LAST_GOOD_FILE).display(),
        lines(&secrets::masked(last_good, &errors)),
    )
}

fn last_good<'a>(servers: &Servers, schema: &'a Schema) -> Result<(DataTree<'a>, &'static str)> {
    let tree = match leftovers::last_good(schema, &servers.state_dir).context("running cannot be served")? {
        Some(tree) => tree,
        None => read(servers, schema, Store::LastServed, &rows::dhcp_modules())?,
    };
    let is_empty = Node::roots(&tree).all(Node::is_implicit);
    Ok((
        tree,
        if is_empty { "empty, since there is no last good configuration" } else { "the last good configuration" },
    ))
}

fn save(path: &Path, tree: &DataTree<'_>) -> Result<()> {
    write_atomically(path, &print(tree, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS)?)
}

fn lines(errors: &[NodeError]) -> String {
    errors.iter().map(NodeError::to_string).collect::<Vec<_>>().join("\n")
}
