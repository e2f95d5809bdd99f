//! Which tables a database has, and making them.

use std::fmt;

use nestor_dhcp_core::config::Dialect;

use crate::{Connection, Error};

const OWN_VERSION: i64 = 1;
/// The words of `schema.sql` that stand for a type, with that type in PostgreSQL and in MySQL.
const TYPES: [(&str, [&str; 2]); 7] = [
    ("$bytes", ["bytea", "varbinary(255)"]),
    ("$blob", ["bytea", "blob"]),
    ("$address6", ["inet", "binary(16)"]),
    ("$time", ["timestamp with time zone", "datetime"]),
    ("$iaid", ["integer", "integer unsigned"]),
    ("$serial", ["serial", "integer AUTO_INCREMENT"]),
    ("$engine", ["", "ENGINE=InnoDB DEFAULT CHARSET=utf8mb4"]),
];

/// Whose tables a database has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Schema {
    /// Those of `kea-admin`, with their major and minor version.
    Kea(i64, i64),
    /// Those of [`create`].
    Nestor(i64),
    /// Neither.
    None,
}

impl fmt::Display for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Kea(major, minor) => write!(f, "Kea's schema {major}.{minor}"),
            Self::Nestor(version) => write!(f, "Nestor's schema {version}"),
            Self::None => f.write_str("no schema"),
        }
    }
}

impl Schema {
    /// That of a database.
    pub async fn of(connection: &mut Connection) -> Result<Self, Error> {
        let here = if connection.syntax.0 == Dialect::Postgres { "ANY (current_schemas(false))" } else { "DATABASE()" };
        let tables = "SELECT CASE table_name WHEN 'schema_version' THEN 1 ELSE 2 END FROM information_schema.tables";
        let sql = format!("{tables} WHERE table_schema = {here} AND table_name IN ('schema_version', 'nestor_schema')");
        let Some(is_keas) = connection.query(&sql).await?.first_mut().map(|row| row.number() == 1) else {
            return Ok(Self::None);
        };
        let sql =
            if is_keas { "SELECT version, minor FROM schema_version" } else { "SELECT version FROM nestor_schema" };
        Ok(connection.query(sql).await?.first_mut().map_or(Self::None, |row| match is_keas {
            true => Self::Kea(row.number(), row.number()),
            false => Self::Nestor(row.number()),
        }))
    }

    /// Refuses a database that Nestor cannot work on.
    pub async fn check(connection: &mut Connection) -> Result<(), Error> {
        let keas = Self::Kea(if connection.syntax.0 == Dialect::Postgres { 29 } else { 30 }, 0);
        match Self::of(connection).await? {
            found if [keas, Self::Nestor(OWN_VERSION)].contains(&found) => Ok(()),
            Self::None => Err(Error::Refused("it has no tables; run nestor db init, or kea-admin db-init".to_owned())),
            found => {
                Err(Error::Refused(format!("it has {found}, and Nestor works on {keas} or its own {OWN_VERSION}")))
            }
        }
    }
}

/// Makes the tables that Nestor uses, in a database that has none.
pub async fn create(connection: &mut Connection) -> Result<(), Error> {
    match Schema::of(connection).await? {
        Schema::None => {}
        found => return Err(Error::Refused(format!("it already has {found}"))),
    }
    let side = usize::from(connection.syntax.0 == Dialect::MySql);
    let tables =
        TYPES.iter().fold(include_str!("schema.sql").to_owned(), |sql, (word, it)| sql.replace(word, it[side]));
    connection
        .query(&format!("BEGIN; {tables} INSERT INTO nestor_schema VALUES ({OWN_VERSION}); COMMIT"))
        .await
        .map(drop)
}
