//! `nestor explain`

mod client;
mod file;
mod text;

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use nestor_translator::Server;

use self::client::Client;
use super::local::Daemon;
use super::terminal;
use crate::cli::Location;

/// Show what a client would be offered, and why. It changes nothing.
///
/// The client's DHCPDISCOVER or Solicit is put through the server's own code, with the daemon's running configuration,
/// leases and interfaces. Each part of the answer comes with the configuration node behind it.
#[derive(Debug, Args)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    instance: Location,
    /// Use the candidate in place of running.
    #[arg(long)]
    candidate: bool,
    /// Use this file, with no daemon and no leases: Kea JSON, YANG XML or YANG JSON.
    #[arg(short = 'c', long = "config", value_name = "FILE", conflicts_with_all = ["candidate", "state_dir"])]
    file: Option<PathBuf>,
    /// Ask the DHCPv4 server [default, unless the client or the file is of DHCPv6].
    #[arg(short = '4', conflicts_with = "v6")]
    v4: bool,
    /// Ask the DHCPv6 server.
    #[arg(short = '6')]
    v6: bool,
    /// Write JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let server = match arguments {
        Arguments { v4: true, .. } => Some(Server::Dhcp4),
        Arguments { v6: true, .. } => Some(Server::Dhcp6),
        _ => arguments.client.server(),
    };
    let mut leaves = arguments.client.leaves();
    let explanation = match &arguments.file {
        Some(path) => file::explain(path, server, leaves)?,
        None => {
            leaves.push(("server", server.unwrap_or(Server::Dhcp4).name().to_owned()));
            leaves.extend(arguments.candidate.then(|| ("source", "candidate".to_owned())));
            Daemon::find(&arguments.instance)?.call("explain", &leaves)?
        }
    };
    terminal::print(|out| match arguments.json {
        true => Ok(writeln!(out, "{}", terminal::safe_json(&serde_json::to_string_pretty(&explanation)?))?),
        false => Ok(text::write(out, &explanation)?),
    })
}
