//! The binary started under the name `kea-dhcp4` or `kea-dhcp6`.

use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};
use std::{env, fs};

use anyhow::{Context, Result, bail};
use clap::{ArgGroup, CommandFactory, FromArgMatches, Parser};
use nestor_kea_api::{Folders, KEA_VERSION};
use nestor_translator::Server;

use super::run::{self, Plan};
use crate::cli::Location;
use crate::files::Sources;
use crate::instance::Instance;
use crate::logging;
use crate::service::{PortNumbers, Site};

/// Nestor, standing in for one of Kea's DHCP servers.
#[derive(Parser)]
#[command(group = ArgGroup::new("mode").required(true).args(["config", "test", "version", "extended"]))]
struct Flags {
    /// Serve this file.
    #[arg(short = 'c', value_name = "FILE")]
    config: Option<PathBuf>,
    /// Check this file, and exit. -T does the same.
    #[arg(short = 't', short_alias = 'T', value_name = "FILE")]
    test: Option<PathBuf>,
    /// Log everything.
    #[arg(short = 'd')]
    debug: bool,
    /// Listen on this port.
    #[arg(short = 'p', value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    server_port: Option<u16>,
    /// Send every reply to this port.
    #[arg(short = 'P', value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    client_port: Option<u16>,
    /// Print the version of Kea that it stands in for.
    #[arg(short = 'v')]
    version: bool,
    /// Print that and its own.
    #[arg(short = 'V', short_alias = 'W')]
    extended: bool,
    /// Allow any path in the configuration, as Nestor always does.
    #[arg(short = 'X')]
    _unrestricted: bool,
}

pub fn stands_in_for(program: &str) -> Option<Server> {
    Server::ALL.into_iter().find(|server| program.strip_prefix("kea-") == Some(server.name()))
}

fn folder(variable: &str, usual: &str) -> Result<PathBuf> {
    Ok(std::path::absolute(env::var_os(variable).filter(|it| !it.is_empty()).map_or(usual.into(), PathBuf::from))?)
}

pub fn run(server: Server) -> Result<ExitCode> {
    let flags = match Flags::command().try_get_matches().and_then(|matches| Flags::from_arg_matches(&matches)) {
        Ok(flags) => flags,
        // Kea exits with 1 where clap would with 2.
        Err(error) => return Ok(error.print().map(|()| u8::from(error.use_stderr()).into())?),
    };
    let sources = |path: &Path| Sources { paths: vec![path.to_owned()], only: Some(server) };
    let Some(file) = &flags.config else {
        match &flags.test {
            Some(file) => drop(sources(file).read_with(&nestor_yang::context()?, |warning| eprintln!("{warning}"))?),
            None if flags.version => println!("{KEA_VERSION}"),
            None => println!("{KEA_VERSION} (Nestor {})", env!("CARGO_PKG_VERSION")),
        }
        return Ok(ExitCode::SUCCESS);
    };
    let name = format!("{}.kea-{}", file.file_stem().unwrap_or_default().display(), server.name());
    let data = folder("KEA_DHCP_DATA_DIR", "/var/lib/kea")?;
    let instance = Instance::at(&Location { state_dir: Some(data.join(format!("{name}.nestor"))) })?;
    let _pid_file = PidFile::claim(folder("KEA_PIDFILE_DIR", "/run/kea")?.join(format!("{name}.pid")))?;
    let ports = PortNumbers { server: flags.server_port, client: flags.client_port };
    // The other family's lease file is the other process's.
    let site = |it| if it == server { Site { folder: data.clone(), ports } } else { Site::at(&instance.state_dir) };
    let plan = Plan {
        sources: sources(file),
        sites: Server::ALL.map(site),
        folders: Folders { sockets: folder("KEA_CONTROL_SOCKET_DIR", "/run/kea")?, files: env::current_dir()? },
        log: logging::Options {
            folder: folder("KEA_LOG_FILE_DIR", "/var/log/kea")?,
            kea: Some(server),
            verbose: flags.debug,
        },
        netconf: None,
        authorize: &[],
    };
    run::serve_instance(&instance, plan)
}

/// It is removed when this is dropped.
struct PidFile(PathBuf);

impl PidFile {
    fn claim(path: PathBuf) -> Result<Self> {
        let other = fs::read_to_string(&path).ok().and_then(|text| text.trim().parse::<i32>().ok());
        let is_alive =
            |pid: &i32| nix::sys::signal::kill(nix::unistd::Pid::from_raw(*pid), None) != Err(nix::Error::ESRCH);
        if let Some(pid) = other.filter(|pid| *pid > 0 && pid.cast_unsigned() != process::id()).filter(is_alive) {
            bail!("another server is already running, as process {pid}; see {}", path.display());
        }
        fs::write(&path, format!("{}\n", process::id())).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self(path))
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
