//! One connection, to either kind of server.

use std::path::Path;
use std::time::Duration;

use mysql_async::prelude::Queryable;
use mysql_async::{ClientIdentity, OptsBuilder, SslOpts};
use nestor_dhcp_core::config::{Database, Dialect};
use nestor_tls::Trust;
use tokio::time::{sleep, timeout};
use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::syntax::{Fields, Syntax};

/// Where MySQL's own client looks for `localhost`, on Debian and on Red Hat.
const MYSQL_SOCKETS: [&str; 2] = ["/run/mysqld/mysqld.sock", "/var/lib/mysql/mysql.sock"];
/// Kea's triggers can deadlock two writers, which PostgreSQL notices only after a second. And until it has analysed a
/// table that has grown, it would read all of that for each batch of keys.
const POSTGRES_SESSION: &str =
    "SET lock_timeout = 100; SET enable_seqscan = off; SET default_transaction_isolation = 'read committed'";
const MYSQL_SESSION: &str = "SET time_zone = '+00:00', sql_mode = 'STRICT_ALL_TABLES', autocommit = 1; \
    SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED";
/// How often a transaction is tried that others keep getting in the way of.
const MOST_ATTEMPTS: u32 = 30;

/// Why a statement failed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The server cannot be reached, or cannot work just now.
    #[error("{0}")]
    Lost(String),
    /// Another transaction was in the way.
    #[error("{0}")]
    Contended(String),
    /// The server will not have it.
    #[error("{0}")]
    Refused(String),
}

impl Error {
    pub(crate) fn unreachable() -> Self {
        Self::Lost("the database is unreachable".into())
    }

    /// Whether to make a transaction again after its `attempt`th failure, for which this then waits a moment.
    pub(crate) async fn may_retry(&self, attempt: u32) -> bool {
        let may = matches!(self, Self::Contended(_)) && attempt < MOST_ATTEMPTS;
        if may && attempt > 1 {
            sleep(Duration::from_millis(fastrand::u64(..=u64::from(attempt)))).await;
        }
        may
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(cause) = error.as_db_error() else {
            let source = std::error::Error::source(&error).map(|source| format!(": {source}"));
            return Self::Lost(format!("{error}{}", source.unwrap_or_default()));
        };
        let kind = match cause.code().code() {
            "40001" | "40P01" | "55P03" | "23505" => Self::Contended,
            // The last is the answer of a server that has become a standby.
            code if matches!(&code[..2], "08" | "53" | "57" | "58") || code == "25006" => Self::Lost,
            _ => Self::Refused,
        };
        kind(cause.message().to_owned())
    }
}

impl From<mysql_async::Error> for Error {
    fn from(error: mysql_async::Error) -> Self {
        let mysql_async::Error::Server(cause) = error else { return Self::Lost(error.to_string()) };
        let kind = match cause.code {
            1062 | 1205 | 1213 => Self::Contended,
            1040 | 1047 | 1053 | 1290 | 1317 | 1927 => Self::Lost,
            _ => Self::Refused,
        };
        kind(cause.message)
    }
}

enum Driver {
    Postgres(Client),
    MySql(mysql_async::Conn),
}

/// A connection that has logged in.
pub struct Connection {
    driver: Driver,
    limit: Option<Duration>,
    /// How to write for it.
    pub syntax: Syntax,
}

impl Connection {
    /// Relative names of files lead into `folder`.
    pub async fn open(database: &Database, folder: &Path) -> Result<Self, Error> {
        let anchor = database.trust_anchor.as_ref().map(|anchor| folder.join(anchor));
        let identity =
            database.identity.as_ref().map(|(certificate, key)| (folder.join(certificate), folder.join(key)));
        let tls = nestor_tls::client(anchor.as_deref().map_or(Trust::Any, Trust::Signed), identity.as_ref());
        let tls = tls.map_err(Error::Refused)?;
        let opening = async {
            let (driver, session) = match database.dialect {
                Dialect::Postgres => (postgres(database, MakeRustlsConnect::new(tls)).await?, POSTGRES_SESSION),
                Dialect::MySql => {
                    let identity =
                        identity.map(|(certificate, key)| ClientIdentity::new(certificate.into(), key.into()));
                    (mysql(database, anchor.as_deref(), identity).await?, MYSQL_SESSION)
                }
            };
            let mut this = Self { driver, limit: database.statement_timeout, syntax: Syntax(database.dialect) };
            this.query(session).await.map(|_| this)
        };
        within(Some(database.connect_timeout), opening).await
    }

    /// Runs statements, and gives the rows of all of them. After a failure, no transaction is left open.
    pub(crate) async fn query(&mut self, sql: &str) -> Result<Vec<Fields>, Error> {
        let outcome = within(self.limit, self.driver.query(sql)).await;
        if let Err(Error::Contended(_) | Error::Refused(_)) = outcome {
            within(self.limit, self.driver.query("ROLLBACK")).await?;
        }
        outcome
    }
}

async fn within<T>(limit: Option<Duration>, work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    let Some(limit) = limit else { return work.await };
    timeout(limit, work).await.unwrap_or_else(|_| Err(Error::Lost(format!("no answer in {} s", limit.as_secs()))))
}

async fn postgres(database: &Database, tls: MakeRustlsConnect) -> Result<Driver, Error> {
    let mut config = tokio_postgres::Config::new();
    config.host(&database.host).port(database.port.unwrap_or(5432)).dbname(&database.name).application_name("nestor");
    config
        .password(&database.password)
        .ssl_mode(database.trust_anchor.as_ref().map_or(SslMode::Prefer, |_| SslMode::Require));
    if !database.user.is_empty() {
        config.user(&database.user);
    }
    if let Some(limit) = database.tcp_user_timeout {
        config.tcp_user_timeout(limit);
    }
    let (client, connection) = config.connect(tls).await?;
    tokio::spawn(connection);
    Ok(Driver::Postgres(client))
}

async fn mysql(database: &Database, anchor: Option<&Path>, identity: Option<ClientIdentity>) -> Result<Driver, Error> {
    let is_local = database.host == "localhost" && database.port.is_none() && anchor.is_none();
    let usual = MYSQL_SOCKETS.into_iter().find(|path| is_local && Path::new(path).exists());
    let roots = anchor.map(nestor_tls::authorities).transpose().map_err(Error::Refused)?;
    let tls = roots.map(|roots| {
        let options = SslOpts::default().with_root_certs(roots.into_iter().map(|it| it.to_vec().into()).collect());
        options.with_disable_built_in_roots(true).with_client_identity(identity)
    });
    let options = OptsBuilder::default()
        .socket(Some(&*database.host).filter(|host| host.starts_with('/')).or(usual))
        .prefer_socket(false)
        .ip_or_hostname(&database.host)
        .tcp_port(database.port.unwrap_or(3306))
        .db_name(Some(&database.name))
        .user(Some(&database.user))
        .pass(Some(&database.password))
        .ssl_opts(tls);
    Ok(Driver::MySql(mysql_async::Conn::new(options).await?))
}

impl Driver {
    async fn query(&mut self, sql: &str) -> Result<Vec<Fields>, Error> {
        let mut rows: Vec<Vec<Option<String>>> = Vec::new();
        match self {
            Self::Postgres(client) => {
                for message in client.simple_query(sql).await? {
                    if let SimpleQueryMessage::Row(row) = message {
                        rows.push((0..row.len()).map(|index| row.get(index).map(str::to_owned)).collect());
                    }
                }
            }
            Self::MySql(connection) => {
                let text = |value| match value {
                    mysql_async::Value::Bytes(bytes) => String::from_utf8(bytes).ok(),
                    _ => None,
                };
                let mut results = connection.query_iter(sql).await?;
                while !results.is_empty() {
                    results.for_each(|row| rows.push(row.unwrap().into_iter().map(text).collect())).await?;
                }
                results.drop_result().await?;
            }
        }
        Ok(rows.into_iter().map(|row| Fields(row.into_iter())).collect())
    }
}
