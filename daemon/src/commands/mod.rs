//! One module for each subcommand.

mod backup;
mod check;
mod convert;
pub mod ctl;
mod datastore_helper;
pub mod db;
mod detach;
pub mod explain;
mod export;
pub mod history;
mod import;
mod kea;
pub mod leases;
mod local;
mod manuals;
mod prepare;
mod run;
pub mod status;
mod sysrepocfg;
mod terminal;
mod user;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use nestor_dhcp_core::hook::Library;

use crate::cli::{Command, Yang};

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    main_with(&[])
}

/// The same, with an appliance's own hook libraries beside the built-in ones.
pub fn main_with(libraries: &[Library]) -> ExitCode {
    crate::libraries::with(libraries);
    let program = std::env::args_os().next().map(PathBuf::from).unwrap_or_default();
    let program = program.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let outcome = match kea::stands_in_for(program) {
        Some(server) => kea::run(server),
        None if sysrepocfg::is_tool(program) => sysrepocfg::run_as(program).map(|()| ExitCode::SUCCESS),
        None => dispatch(Command::parse()),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("{error:#}");
        ExitCode::FAILURE
    })
}

fn dispatch(command: Command) -> anyhow::Result<ExitCode> {
    let outcome = match command {
        Command::Run(arguments) => return run::run(&arguments),
        Command::Ctl(arguments) => return ctl::run(&arguments),
        Command::Status(arguments) => status::run(&arguments),
        Command::Leases(arguments) => leases::run(&arguments),
        Command::Explain(arguments) => explain::run(&arguments),
        Command::History(arguments) => history::history(&arguments),
        Command::Rollback(arguments) => history::rollback(&arguments),
        Command::Db(arguments) => db::run(&arguments),
        Command::Check { files } => check::run(&files),
        Command::Convert { file, to, model } => convert::run(&file, to, model),
        Command::Import { instance, files } => import::run(&instance, &files),
        Command::Backup { instance, file } => backup::backup(&instance, &file),
        Command::Restore { instance, file } => backup::restore(&instance, &file),
        Command::User(command) => user::run(&command),
        Command::Manuals { dir } => manuals::run(&dir),
        Command::Detach { instance } => detach::run(&instance),
        Command::Prepare { user } => prepare::run(&user),
        Command::DatastoreHelper { repository } => datastore_helper::run(&repository),
        Command::Sysrepocfg { instance, args } => sysrepocfg::run(&instance, &args),
        Command::Yang(Yang::Export { dir }) => export::run(&dir),
    };
    outcome.map(|()| ExitCode::SUCCESS)
}
