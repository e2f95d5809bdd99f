//! The command line.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

/// A DHCPv4 and DHCPv6 server managed through NETCONF and YANG.
#[derive(Debug, Parser)]
#[command(name = "nestor", version)]
pub enum Command {
    /// Serve DHCP and NETCONF.
    Run(Run),
    /// Check configuration files, without looking at this host.
    Check {
        /// Kea JSON, YANG XML or YANG JSON.
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Write a configuration file to standard output in another form.
    Convert {
        /// Kea JSON, YANG XML or YANG JSON.
        file: PathBuf,
        /// The form to write.
        #[arg(long)]
        to: Form,
        /// The YANG models to write.
        #[arg(long, default_value = "kea")]
        model: Model,
    },
    /// Load configuration files into startup, and into running.
    Import {
        #[command(flatten)]
        instance: Location,
        /// Kea JSON, YANG XML or YANG JSON.
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Run the real sysrepocfg on an instance's datastore.
    #[command(disable_help_flag = true)]
    Sysrepocfg {
        #[command(flatten)]
        instance: Location,
        /// The arguments of sysrepocfg.
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<OsString>,
    },
    /// Work with the YANG modules.
    #[command(subcommand)]
    Yang(Yang),
}

#[derive(Debug, Args)]
pub struct Run {
    /// Make this file the running configuration of the servers that it names, at start and on SIGHUP.
    #[arg(short = 'c', long = "config", value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub instance: Location,
    /// Where NETCONF listens [default: port 830, once some user exists].
    #[arg(long, value_name = "ADDRESS:PORT")]
    pub netconf: Option<SocketAddr>,
    /// Admit the keys in an OpenSSH public key file as an administrator.
    #[arg(long, value_name = "USER=PUBLIC_KEY_FILE", value_parser = user_and_file)]
    pub authorize: Vec<(String, PathBuf)>,
}

#[derive(Debug, Args)]
pub struct Location {
    /// The folder of a private datastore, keys and leases [default: sysrepo's own datastore and /var/lib/nestor].
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
}

#[derive(Debug, Subcommand)]
pub enum Yang {
    /// Write every module that is served, with its imports.
    Export {
        /// The folder to write to. It is made if it is missing.
        dir: PathBuf,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Form {
    KeaJson,
    YangXml,
    YangJson,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Model {
    Kea,
    Ietf,
}

fn user_and_file(text: &str) -> Result<(String, PathBuf), String> {
    match text.split_once('=') {
        Some((user, file)) if !user.is_empty() && !file.is_empty() => Ok((user.to_owned(), file.into())),
        _ => Err("write a user name, = and a file, such as admin=id_ed25519.pub".to_owned()),
    }
}
