//! The command line.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::commands::{db, explain, history, leases, status};

/// A DHCPv4 and DHCPv6 server managed through NETCONF and YANG.
#[derive(Debug, Parser)]
#[command(name = "nestor", version)]
pub enum Command {
    /// Serve DHCP and NETCONF.
    Run(Run),
    Status(status::Arguments),
    Leases(leases::Arguments),
    Explain(Box<explain::Arguments>),
    History(history::History),
    Rollback(history::Rollback),
    Db(db::Arguments),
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
    /// Take over a Kea host, or load configuration files, into running and startup.
    ///
    /// With a Kea configuration come its leases and the server's DUID, from where Kea keeps them. Kea's files are only
    /// read. What could not be carried is reported, and on failure nothing changes. The daemon may be up or down.
    Import {
        #[command(flatten)]
        instance: Location,
        /// Kea JSON, YANG XML or YANG JSON; or a Kea lease file or server id file that is not in its usual place.
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Save the configuration, users, leases, DUID and host keys in one file.
    ///
    /// The daemon may be serving meanwhile. The file holds secrets, and only its owner can read it.
    Backup {
        #[command(flatten)]
        instance: Location,
        /// The file to write.
        file: PathBuf,
    },
    /// Replace the configuration, users, leases, DUID and host keys with those of a backup.
    ///
    /// The daemon may be serving meanwhile. On failure nothing changes.
    Restore {
        #[command(flatten)]
        instance: Location,
        /// A file made by nestor backup.
        file: PathBuf,
    },
    /// Send one of Kea's commands, and print the reply.
    ///
    /// It goes to the local daemon, unless an HTTP option is given. The exit status is the reply's result.
    Ctl(crate::commands::ctl::Arguments),
    /// Manage who may log in over NETCONF.
    #[command(subcommand)]
    User(User),
    /// Write the man pages and shell completions.
    #[command(hide = true)]
    Manuals {
        /// The folder to write to.
        dir: PathBuf,
    },
    /// Move the configuration to sysrepo's own files, before Nestor is removed or downgraded.
    ///
    /// Other programs can then use the datastore without Nestor's plugin. The daemon must be down. Any later command
    /// that opens the datastore moves the configuration back.
    Detach {
        #[command(flatten)]
        instance: Location,
    },
    /// Install the YANG modules in the system's datastore, for the service's user.
    #[command(hide = true)]
    Prepare {
        /// Who is to own their data.
        user: String,
    },
    /// Keep Nestor's modules for a program that uses sysrepo. sysrepo's plugin starts this.
    #[command(hide = true)]
    DatastoreHelper {
        /// The folder of sysrepo's repository.
        repository: PathBuf,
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
pub enum User {
    /// Admit a user by public key, now and after a reboot.
    ///
    /// NETCONF starts to listen on port 830 once there is a user. An existing user keeps its other keys and groups.
    Add {
        #[command(flatten)]
        instance: Location,
        /// The login.
        #[arg(value_parser = login)]
        name: String,
        /// An OpenSSH public key file, with one key or several.
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// The user's rights.
        #[arg(long, default_value = "administrators", value_parser = ["administrators", "read-only"])]
        group: String,
    },
    /// Remove a user, with its keys and its place in every group.
    Remove {
        #[command(flatten)]
        instance: Location,
        /// The login.
        #[arg(value_parser = login)]
        name: String,
    },
    /// List the users, with their groups and keys.
    List {
        #[command(flatten)]
        instance: Location,
    },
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

fn login(text: &str) -> Result<String, String> {
    // A colon marks the names that access control keeps for itself.
    if text.is_empty() || text.contains(':') || text.contains(char::is_control) || !nestor_yang::is_quotable(text) {
        return Err("a login cannot be empty, or have a colon, a control character or both kinds of quote".to_owned());
    }
    Ok(text.to_owned())
}

fn user_and_file(text: &str) -> Result<(String, PathBuf), String> {
    match text.split_once('=') {
        Some((user, file)) if !user.is_empty() && !file.is_empty() => Ok((user.to_owned(), file.into())),
        _ => Err("write a user name, = and a file, such as admin=id_ed25519.pub".to_owned()),
    }
}
