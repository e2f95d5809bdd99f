//! `nestor db`

use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use nestor_datastore::Datastore;
use nestor_dhcp_core::config::Database;
use nestor_dhcp_core::{Protocol, V4, V6};
use nestor_lease_store::{Contents, write_file};
use nestor_sql::{Connection, Schema};
use yang5::data::DataTree;

use crate::cli::Location;
use crate::files::Sources;
use crate::instance::{Instance, SYSTEM_STATE_DIR, replace_file};
use crate::management::{store, vet};
use crate::transfer::server_of;

/// Work on the SQL databases that the running configuration names, or that a file does.
#[derive(Debug, Args)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    instance: Location,
    /// Take them from this file, as one must before they have tables.
    #[arg(short = 'c', long = "config", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Only those of this server.
    #[arg(long, value_parser = ["dhcp4", "dhcp6"])]
    server: Option<String>,
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, Subcommand)]
enum Action {
    /// Make Nestor's tables in each database that has none. The database itself, and its user, must exist.
    Init,
    /// Say whose tables each database has, and of which version.
    Version,
    /// Write the leases to a file, in Kea's CSV format.
    Dump {
        /// The file to write.
        file: PathBuf,
    },
    /// Add the leases of such a file. Where the database has an address already, the later lease is kept.
    Load {
        /// A lease file. Those that its compaction has left beside it are read too.
        file: PathBuf,
    },
}

/// One server's lease database, and its hosts databases.
type Named = (Option<Database>, Vec<Database>);

pub fn run(arguments: &Arguments) -> Result<()> {
    let both = |tree: &DataTree<'_>| anyhow::Ok([named::<V4>(tree, arguments)?, named::<V6>(tree, arguments)?]);
    if arguments.files.is_empty() {
        let instance = Instance::existing(&arguments.instance)?;
        let owner = instance.act_as_owner()?;
        let connection = instance.connect()?;
        let named = both(&store::read(&connection, &connection.schema()?, Datastore::Running)?)?;
        return owner.as_caller(|| act(&arguments.action, named, &instance.state_dir));
    }
    let (context, sources) = (nestor_yang::context()?, Sources { paths: arguments.files.clone(), only: None });
    let folder = arguments.instance.state_dir.as_deref().unwrap_or(Path::new(SYSTEM_STATE_DIR));
    act(&arguments.action, both(&sources.read_with(&context, |_| {})?.tree)?, folder)
}

fn named<F: Protocol>(tree: &DataTree<'_>, arguments: &Arguments) -> Result<Named> {
    if arguments.server.as_ref().is_some_and(|server| server != F::SPACE) {
        return Ok(Named::default());
    }
    let config = vet::Translated::new(tree, server_of::<F>()).and_then(|translated| translated.config::<F>());
    let (config, _) = config.map_err(vet::failure)?;
    Ok((config.lease_database.sql, config.hosts_databases))
}

fn act(action: &Action, [v4, v6]: [Named; 2], folder: &Path) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    match (action, &v4.0, &v6.0) {
        (Action::Init | Action::Version, ..) => {
            let mut all: Vec<Database> = Vec::new();
            for database in [v4, v6].into_iter().flat_map(|(leases, hosts)| leases.into_iter().chain(hosts)) {
                let is_new =
                    all.iter().all(|other| (other.to_string(), other.port) != (database.to_string(), database.port));
                all.extend(is_new.then_some(database));
            }
            anyhow::ensure!(!all.is_empty(), "the configuration names no SQL database");
            let inits = matches!(action, Action::Init);
            all.iter().try_for_each(|it| runtime.block_on(describe(it, folder, inits)).with_context(|| it.to_string()))
        }
        (_, Some(it), None) => runtime.block_on(transfer::<V4>(action, it, folder)).with_context(|| it.to_string()),
        (_, None, Some(it)) => runtime.block_on(transfer::<V6>(action, it, folder)).with_context(|| it.to_string()),
        (_, None, None) => bail!("the configuration keeps no leases in SQL"),
        (_, Some(_), Some(_)) => bail!("both servers keep leases in SQL; choose one with --server"),
    }
}

async fn describe(database: &Database, folder: &Path, inits: bool) -> Result<()> {
    let mut connection = Connection::open(database, folder).await?;
    let is_made = inits && Schema::of(&mut connection).await? == Schema::None;
    if is_made {
        nestor_sql::create(&mut connection).await?;
    }
    println!("{database} {} {}", if is_made { "now has" } else { "has" }, Schema::of(&mut connection).await?);
    Ok(Schema::check(&mut connection).await?)
}

async fn transfer<F: Protocol>(action: &Action, database: &Database, folder: &Path) -> Result<()> {
    let mut connection = Connection::open(database, folder).await?;
    Schema::check(&mut connection).await?;
    if let Action::Dump { file } = action {
        let leases = nestor_sql::dump::<F>(&mut connection).await?;
        replace_file(file, |out| write_file::<F>(BufWriter::new(out), leases.iter().cloned()))?;
        println!("wrote {} {} leases to {}", leases.len(), F::NAME, file.display());
    } else if let Action::Load { file } = action {
        let contents = Contents::<F>::snapshot(file)?.with_context(|| format!("there is no {}", file.display()))?;
        contents.bad_rows.iter().for_each(|row| eprintln!("warning: left out: {row}"));
        let leases: Vec<_> = contents.leases.into_values().collect();
        let count = nestor_sql::load(&mut connection, &leases).await?;
        println!("stored {count} of {} {} leases; {} rows were bad", leases.len(), F::NAME, contents.bad_row_count);
    }
    Ok(())
}
