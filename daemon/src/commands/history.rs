//! `nestor history` and `nestor rollback`

use std::io::Write;

use anyhow::{Context, Result, ensure};
use clap::Args;
use nestor_datastore::{Connection, Datastore, Originator, Schema};
use nestor_netconf_agent::history::{NodeChange, changes_of};
use nestor_storage::{Author, Commit, Scope, Store};
use nestor_yang::date_and_time;
use serde_json::{Value, json};

use super::terminal::{self, Columns};
use crate::cli::Location;
use crate::instance::{Instance, ROLLBACK_FILE};
use crate::management::rows::{self, Source};
use crate::management::{store, vet};

const ORIGIN: &str = "rollback";

/// List the commits to the running configuration, or show what one changed.
///
/// The daemon may be up or down. Values are shown as they are stored, secrets too.
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  nestor history\n  nestor history 41")]
pub struct History {
    #[command(flatten)]
    instance: Location,
    /// Show this commit's old and new values.
    #[arg(value_name = "N")]
    number: Option<u32>,
    /// Write JSON.
    #[arg(long)]
    json: bool,
}

/// Make the running configuration what it was after an earlier commit.
///
/// That includes the users and the access rules. It is a new commit, which is checked like any other and can be rolled
/// back in turn. Leases and startup stay as they are. The daemon may be up or down.
#[derive(Debug, Args)]
#[command(after_help = "Example, to undo commit 41 and all since:\n  nestor rollback 40")]
pub struct Rollback {
    #[command(flatten)]
    instance: Location,
    /// A number that nestor history lists.
    #[arg(value_name = "N")]
    number: u32,
}

pub fn history(arguments: &History) -> Result<()> {
    let instance = Instance::existing(&arguments.instance)?;
    let _owner = instance.act_as_owner()?;
    let connection = instance.connect()?;
    store::recording_copies(&connection, ORIGIN, || Ok(()))?;
    let commits = connection.read_rows(|reader| reader.history())?;
    let Some(number) = arguments.number.map(i64::from) else {
        return terminal::print(|out| {
            if arguments.json { write_json(out, &commits.iter().map(to_json).collect()) } else { list(out, &commits) }
        });
    };
    let changes = changes_of(&connection.schema()?, number)?;
    let commit = commits.iter().find(|commit| commit.number == number).context("that commit is newer than the list")?;
    terminal::print(|out| {
        if !arguments.json {
            return show(out, commit, &changes);
        }
        let mut object = to_json(commit);
        object["changes"] = changes.iter().map(change_to_json).collect();
        write_json(out, &object)
    })
}

pub fn rollback(arguments: &Rollback) -> Result<()> {
    let number = i64::from(arguments.number);
    let instance = Instance::existing(&arguments.instance)?;
    let _owner = instance.act_as_owner()?;
    let connection = instance.connect()?;
    let schema = connection.schema()?;
    // Its own rollback would undo this one.
    ensure!(
        !instance.state_dir.join(ROLLBACK_FILE).exists(),
        "a confirmed commit is waiting; confirm or cancel it, or start Nestor to undo it"
    );
    let has_changed = store::recording_copies(&connection, ORIGIN, || {
        if !connection.storage().has_referee() {
            check(&connection, &schema, number)?;
        }
        let mut session = connection.session(Datastore::Running)?;
        session.set_originator(&Originator { user: Some(Author::local(ORIGIN).user), ..Originator::named(ORIGIN) })?;
        session.commit_changes(&schema, |reader| reader.changes_back_to(number), |_, _| Ok(()))
    });
    if has_changed.with_context(|| format!("cannot roll back to commit {number}"))? {
        let saving = if connection.has_unsaved_changes(&schema)? { "differs from" } else { "is the same as" };
        println!("running is now as it was after commit {number}, and {saving} startup");
    } else {
        println!("running is already as it was after commit {number}");
    }
    Ok(())
}

/// What the daemon would check, but for this host's addresses and files.
fn check(connection: &Connection, schema: &Schema, number: i64) -> Result<()> {
    let modules =
        [rows::dhcp_modules(), store::AGENT_ROOTS.iter().map(|root| store::module_of(root)).collect()].concat();
    let tree = connection.read_rows(|reader| {
        let source = Source { schema, reader, store: Store::Running };
        source.tree(&modules, &Scope::everything(), &reader.changes_back_to(number)?)
    })?;
    nestor_netconf_agent::check_credentials(&tree)?;
    vet::check(&tree).map(drop).map_err(vet::failure)
}

fn to_json(commit: &Commit) -> Value {
    json!({
        "number": commit.number,
        "time": date_and_time(commit.time),
        "user": commit.author.user,
        "origin": commit.author.origin,
    })
}

fn change_to_json(change: &NodeChange) -> Value {
    json!({
        "operation": change.operation.name(),
        "path": change.path,
        "old-value": change.old_value,
        "new-value": change.new_value,
    })
}

fn write_json(out: &mut dyn Write, value: &Value) -> Result<()> {
    Ok(writeln!(out, "{}", terminal::safe_json(&serde_json::to_string_pretty(value)?))?)
}

fn list(out: &mut dyn Write, commits: &[Commit]) -> Result<()> {
    let mut lines = vec![["NUMBER", "TIME", "USER", "ORIGIN"].map(str::to_owned)];
    for commit in commits.iter().map(to_json) {
        lines.push(["number", "time", "user", "origin"].map(|key| terminal::text(&commit[key])));
    }
    let mut columns = Columns::with_numbers_in(&[0]);
    for line in &lines {
        columns.fit(line);
    }
    for line in &lines {
        writeln!(out, "{}", columns.line(line))?;
    }
    Ok(())
}

fn show(out: &mut dyn Write, commit: &Commit, changes: &[NodeChange]) -> Result<()> {
    let visible = |text: &str| terminal::text(&text.into());
    let (user, origin) = (visible(&commit.author.user), visible(&commit.author.origin));
    writeln!(out, "commit {} at {}, by {user} through {origin}", commit.number, date_and_time(commit.time))?;
    for change in changes {
        let values: Vec<String> =
            [&change.old_value, &change.new_value].into_iter().flatten().map(|it| visible(it)).collect();
        let separator = if values.is_empty() { "" } else { ": " };
        writeln!(out, "{:7} {}{separator}{}", change.operation.name(), visible(&change.path), values.join(" -> "))?;
    }
    Ok(())
}
