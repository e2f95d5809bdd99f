//! Where the two dialects differ.
//!
//! Statements are sent as text, a whole batch in one. Everything that is not a number goes in and comes out in
//! hexadecimal, so no value can be taken for SQL.

use std::fmt::Display;
use std::net::{IpAddr, Ipv6Addr};

use data_encoding::{HEXLOWER, HEXLOWER_PERMISSIVE};
use nestor_dhcp_core::Address;
use nestor_dhcp_core::config::Dialect::{self, MySql, Postgres};

/// Writes values and columns.
#[derive(Clone, Copy, Debug)]
pub struct Syntax(pub Dialect);

/// What a column holds.
#[derive(Clone, Copy)]
pub enum Kind {
    Number,
    Flag,
    Bytes,
    Text,
    Time,
    Address6,
}

impl Syntax {
    fn either<T>(self, postgres: T, mysql: T) -> T {
        if self.0 == Postgres { postgres } else { mysql }
    }

    pub(crate) fn bytes(self, bytes: &[u8]) -> String {
        let (open, close) = self.either(("E'\\\\x", "'::bytea"), ("x'", "'"));
        [open, &HEXLOWER.encode(bytes), close].concat()
    }

    /// A string. PostgreSQL cannot hold a NUL, so that is left out.
    pub fn text(self, text: &str) -> String {
        match self.0 {
            _ if text.is_empty() => "''".to_owned(),
            Postgres => format!("convert_from({},'UTF8')", self.bytes(text.replace('\0', "").as_bytes())),
            MySql => self.bytes(text.as_bytes()),
        }
    }

    /// A time, from seconds since 1970.
    pub fn time(self, seconds: u64) -> String {
        format!("{}({seconds})", self.either("to_timestamp", "FROM_UNIXTIME"))
    }

    pub(crate) fn address(self, address: impl Into<IpAddr>) -> String {
        match (address.into(), self.0) {
            (IpAddr::V4(address), _) => address.to_bits().to_string(),
            (IpAddr::V6(address), Postgres) => format!("'{address}'::inet"),
            (IpAddr::V6(address), MySql) => self.bytes(&address.octets()),
        }
    }

    /// Compares a column with a string, in any case.
    pub(crate) fn equals_in_any_case(self, column: &str, text: &str) -> String {
        let text = self.text(&text.to_lowercase());
        self.either(format!("lower({column}) = {text}"), format!("{column} = CONVERT({text} USING utf8mb4)"))
    }

    /// The columns as a `SELECT` has them, so that a [`Fields`] can read them.
    pub(crate) fn select(self, columns: &[(&str, Kind)]) -> String {
        list(columns.iter().map(|&(name, kind)| match (kind, self.0) {
            (Kind::Number, _) | (Kind::Flag, MySql) => name.to_owned(),
            (Kind::Flag, Postgres) => format!("{name}::int"),
            (Kind::Bytes, Postgres) => format!("encode({name},'hex')"),
            (Kind::Text, Postgres) => format!("encode(convert_to({name},'UTF8'),'hex')"),
            (Kind::Time, Postgres) => format!("extract(epoch from {name})::bigint"),
            (Kind::Address6, Postgres) => format!("host({name})"),
            (Kind::Bytes | Kind::Text | Kind::Address6, MySql) => format!("HEX({name})"),
            (Kind::Time, MySql) => format!("UNIX_TIMESTAMP({name})"),
        }))
    }

    /// Ends an `INSERT` so that it replaces the row with the same first column.
    pub(crate) fn or_replace(self, columns: &[(&str, Kind)]) -> String {
        let others = columns[1..].iter().map(|column| column.0);
        match self.0 {
            Postgres => {
                let assignments = list(others.map(|name| format!("{name}=EXCLUDED.{name}")));
                format!("ON CONFLICT ({}) DO UPDATE SET {assignments}", columns[0].0)
            }
            MySql => format!("ON DUPLICATE KEY UPDATE {}", list(others.map(|name| format!("{name}=VALUES({name})")))),
        }
    }

    /// What to run after adding a host, and what then stands for its number.
    pub(crate) fn new_host(self) -> (&'static str, &'static str) {
        self.either(
            ("", "currval(pg_get_serial_sequence('hosts','host_id'))"),
            ("SET @host=LAST_INSERT_ID();", "@host"),
        )
    }
}

pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

/// The values of one row, to be taken in order. NULL reads as zero or empty.
pub struct Fields(pub std::vec::IntoIter<Option<String>>);

impl Fields {
    fn next(&mut self) -> String {
        self.0.next().flatten().unwrap_or_default()
    }

    pub fn number(&mut self) -> i64 {
        self.next().parse().unwrap_or(0)
    }

    pub fn bytes(&mut self) -> Vec<u8> {
        HEXLOWER_PERMISSIVE.decode(self.next().as_bytes()).unwrap_or_default()
    }

    /// Kea's tables in MySQL may be in Latin-1.
    pub fn text(&mut self) -> String {
        String::from_utf8(self.bytes())
            .unwrap_or_else(|other| other.as_bytes().iter().map(|&it| char::from(it)).collect())
    }

    pub fn address<A: Address>(&mut self) -> A {
        let text = self.next();
        A::from_u128(match text.parse::<Ipv6Addr>() {
            Ok(address) => address.to_bits(),
            Err(_) => u128::from_str_radix(&text, if A::BITS == 32 { 10 } else { 16 }).unwrap_or(0),
        })
    }
}
