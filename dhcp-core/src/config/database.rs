//! The way to an SQL database.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

/// A kind of SQL server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// PostgreSQL.
    Postgres,
    /// MySQL or MariaDB.
    MySql,
}

/// What happens while a connection is lost (`on-fail`).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnFail {
    /// DHCP is disabled, and the daemon exits when the tries run out.
    StopRetryExit,
    /// DHCP goes on, and the daemon exits when the tries run out.
    ServeRetryExit,
    /// DHCP goes on, and so do the tries.
    ServeRetryContinue,
}

/// A lease, hosts or log database. It is displayed without its password.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Database {
    /// The kind of server.
    pub dialect: Dialect,
    /// The database's name.
    pub name: String,
    /// A name or an address; or the path of PostgreSQL's socket folder or of MySQL's socket.
    pub host: String,
    /// `None` is the server's usual one.
    pub port: Option<u16>,
    /// Who logs in.
    pub user: String,
    /// With what.
    pub password: String,
    /// Nothing is written to it.
    pub is_read_only: bool,
    /// How long connecting may take.
    pub connect_timeout: Duration,
    /// How long a MySQL statement may take: `read-timeout` and `write-timeout` together.
    pub statement_timeout: Option<Duration>,
    /// How long data to PostgreSQL may stay unacknowledged.
    pub tcp_user_timeout: Option<Duration>,
    /// `max-reconnect-tries`.
    pub tries: u32,
    /// `reconnect-wait-time`.
    pub pause: Duration,
    /// What happens while it is lost.
    pub on_fail: OnFail,
    /// A database that is down at the commit counts as lost, and vetoes nothing.
    pub retries_on_startup: bool,
    /// The authorities of the server's certificate. With them, TLS is required.
    pub trust_anchor: Option<PathBuf>,
    /// The files of the client's certificate and key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.dialect == Dialect::Postgres { "PostgreSQL" } else { "MySQL" };
        write!(f, "the {kind} database {:?} on {:?}", self.name, self.host)
    }
}
