//! What the daemon starts on. Nobody vetoes an edit made while it is down, so running may not be servable.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};
use nestor_datastore::{Connection, Datastore, Schema, print};
use nestor_translator::{NodeError, Server};
use tracing::error;
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

use super::intent;
use super::servers::Servers;
use super::store::{self, ROOTS};
use super::vet::redacted;
use crate::files::FileConfig;
use crate::instance::{LAST_GOOD_FILE, REJECTED_FILE, read_if_present, write_atomically};

pub fn keep_last_good(state_dir: &Path, running: &DataTree<'_>) -> Result<()> {
    save(&state_dir.join(LAST_GOOD_FILE), running)
}

/// Serves running with `files` laid over it or, failing that, the last good configuration with `files` laid over it.
/// Either way, running then holds what is served. Says whether it fell back.
pub fn serve_first<'a>(
    connection: &Connection,
    schema: &'a Schema,
    state_dir: &Path,
    servers: &Servers,
    files: FileConfig<'a>,
) -> Result<bool> {
    intent::finish(connection, schema, state_dir)?;
    let running = store::read(connection, schema, Datastore::Running)?;
    let roots = files.roots();
    let wanted = store::laid_over(files.tree, &roots, &running)?;
    match servers.prepare(&wanted, &Server::ALL) {
        Ok(transaction) => {
            // Storing a large file takes longer than all the rest. Clients need not wait for it, but commands must.
            let complete = servers.commit_services(transaction);
            store::replace(connection, Datastore::Running, "file", &wanted, &roots)?;
            complete();
            Ok(false)
        }
        Err(errors) => {
            let (last_good, which) = last_good(schema, state_dir)?;
            let fallback = store::laid_over(wanted, &roots, &last_good)?;
            let Ok(transaction) = servers.prepare(&fallback, &Server::ALL) else {
                bail!("cannot serve the configuration:\n{}", lines(&errors));
            };
            let rejected = state_dir.join(REJECTED_FILE);
            save(&rejected, &running)?;
            store::replace(connection, Datastore::Running, intent::ORIGIN, &fallback, ROOTS)?;
            for error in errors {
                error!("NESTOR_CONFIG_INVALID {:?}", redacted(&error.to_string()));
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

fn last_good<'a>(schema: &'a Schema, state_dir: &Path) -> Result<(DataTree<'a>, &'static str)> {
    let path = state_dir.join(LAST_GOOD_FILE);
    let context = || format!("running cannot be served, and {} cannot be read", path.display());
    let Some(text) = read_if_present(&path, fs::read_to_string).context("running cannot be served")? else {
        return Ok((DataTree::new(schema), "empty, since there is no last good configuration"));
    };
    let tree = store::parse(schema, &text.replace('\0', " "), DataFormat::XML);
    Ok((tree.with_context(context)?, "the last good configuration"))
}

fn save(path: &Path, tree: &DataTree<'_>) -> Result<()> {
    write_atomically(path, &print(tree, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS)?)
}

fn lines(errors: &[NodeError]) -> String {
    errors.iter().map(NodeError::to_string).collect::<Vec<_>>().join("\n")
}
