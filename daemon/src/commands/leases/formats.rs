//! Leases as a table, JSON or CSV, written a page at a time.

use std::io::Write;

use anyhow::Result;
use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use nestor_dhcp_core::Lifetime;
use serde_json::{Map, Value};

use crate::commands::terminal::{Columns, safe_json, span, text};

/// The members of a JSON object, and the columns of CSV.
const FIELDS: [&str; 12] = [
    "server",
    "ip-address",
    "prefix-length",
    "subnet-id",
    "state",
    "hw-address",
    "client-id",
    "iaid",
    "hostname",
    "last-seen",
    "valid-lifetime",
    "expires",
];

pub trait Format {
    fn page(&mut self, out: &mut dyn Write, server: &'static str, leases: &[Value]) -> Result<()>;
    fn finish(&mut self, out: &mut dyn Write) -> Result<()>;
}

fn last_seen(lease: &Value) -> Option<DateTime<Utc>> {
    Some(DateTime::parse_from_rfc3339(lease["last-seen"].as_str()?).ok()?.to_utc())
}

/// `None` for a lease that never ends.
fn expiry(lease: &Value) -> Option<DateTime<Utc>> {
    let lifetime = lease["valid-lifetime"].as_i64().filter(|&seconds| seconds != i64::from(Lifetime::INFINITE.0))?;
    last_seen(lease)?.checked_add_signed(TimeDelta::try_seconds(lifetime)?)
}

fn fields(server: &str, lease: &Value) -> [Value; FIELDS.len()] {
    let time = |time: Option<DateTime<Utc>>| time.map(|it| it.to_rfc3339_opts(SecondsFormat::Secs, true)).into();
    FIELDS.map(|field| match field {
        "server" => server.into(),
        "last-seen" => time(last_seen(lease)),
        "expires" => time(expiry(lease)),
        _ => lease[field].clone(),
    })
}

#[derive(Default)]
pub struct Json {
    is_open: bool,
}

impl Format for Json {
    fn page(&mut self, out: &mut dyn Write, server: &'static str, leases: &[Value]) -> Result<()> {
        for lease in leases {
            let object: Map<_, _> = FIELDS.map(str::to_owned).into_iter().zip(fields(server, lease)).collect();
            let before = if std::mem::replace(&mut self.is_open, true) { ',' } else { '[' };
            write!(out, "{before}\n  {}", safe_json(&serde_json::to_string(&object)?))?;
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Write) -> Result<()> {
        Ok(writeln!(out, "{}", if self.is_open { "\n]" } else { "[]" })?)
    }
}

#[derive(Default)]
pub struct Csv {
    has_header: bool,
}

impl Format for Csv {
    fn page(&mut self, out: &mut dyn Write, server: &'static str, leases: &[Value]) -> Result<()> {
        let mut rows = csv::Writer::from_writer(Vec::new());
        if !std::mem::replace(&mut self.has_header, true) {
            rows.write_record(FIELDS)?;
        }
        for lease in leases {
            rows.write_record(fields(server, lease).iter().map(|field| inert(text(field))))?;
        }
        Ok(out.write_all(&rows.into_inner()?)?)
    }

    fn finish(&mut self, out: &mut dyn Write) -> Result<()> {
        self.page(out, "", &[])
    }
}

/// A spreadsheet would run a cell that starts like a formula; after an apostrophe it is text.
fn inert(cell: String) -> String {
    if cell.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{cell}") } else { cell }
}

#[derive(Default)]
pub struct Table {
    /// Whose leases the last heading was for.
    server: Option<&'static str>,
    columns: Columns,
}

impl Format for Table {
    fn page(&mut self, out: &mut dyn Write, server: &'static str, leases: &[Value]) -> Result<()> {
        // An IPv6 address and a DUID do not fit one line, so the client goes on a second.
        let (is_v4, now) = (server == "dhcp4", Utc::now());
        let arrange = |cells: [String; 6]| {
            let mut cells = Vec::from(cells);
            if !is_v4 {
                cells.remove(1);
            }
            cells
        };
        let rows: Vec<_> = leases.iter().map(|lease| arrange(cells(lease, now))).collect();
        let earlier = self.server.replace(server);
        if earlier != Some(server) {
            let heading = arrange(["ADDRESS", "MAC", "SUBNET", "STATE", "EXPIRES", "NAME"].map(str::to_owned));
            self.columns = Columns::default();
            if is_v4 {
                // Later pages may have longer addresses.
                self.columns.fit(&["255.255.255.255"]);
            }
            rows.iter().chain([&heading]).for_each(|row| self.columns.fit(row));
            writeln!(out, "{}{}", if earlier.is_some() { "\n" } else { "" }, self.columns.line(&heading))?;
        }
        rows.iter().for_each(|row| self.columns.fit(row));
        for (row, lease) in rows.iter().zip(leases) {
            writeln!(out, "{}", self.columns.line(row))?;
            if let Some(id) = lease.get("client-id").filter(|_| !is_v4 || lease["hw-address"].is_null()) {
                let mac = lease.get("hw-address").map(|mac| format!("  MAC {}", text(mac))).unwrap_or_default();
                writeln!(out, "  {} {}{mac}", if is_v4 { "client id" } else { "DUID" }, text(id))?;
            }
        }
        Ok(())
    }

    fn finish(&mut self, _: &mut dyn Write) -> Result<()> {
        if self.server.is_none() {
            eprintln!("no leases found");
        }
        Ok(())
    }
}

fn cells(lease: &Value, now: DateTime<Utc>) -> [String; 6] {
    let length = lease.get("prefix-length").map(|length| format!("/{length}")).unwrap_or_default();
    let expires = match expiry(lease).map(|expiry| expiry.timestamp() - now.timestamp()) {
        None => "never".to_owned(),
        Some(left @ 1..) => span(left.unsigned_abs()),
        Some(past) => format!("{} ago", span(past.unsigned_abs())),
    };
    let mac = lease.get("hw-address").map_or_else(|| "-".to_owned(), text);
    let [address, subnet, state, name] = ["ip-address", "subnet-id", "state", "hostname"].map(|it| text(&lease[it]));
    [address + &length, mac, subnet, state, expires, name]
}
