//! `nestor status`

use std::collections::HashMap;
use std::io::Write;
use std::net::Ipv6Addr;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use chrono::{DateTime, Utc};
use clap::Args;
use nestor_dhcp_core::{DropReason, Prefix};
use serde_json::Value;

use super::local::{Daemon, entries};
use super::terminal::{self, Columns, WIDTH, span, text};
use crate::cli::Location;

const SAMPLE_GAP: Duration = Duration::from_secs(1);
const BAR: usize = 20;

/// Each server's name in the model and in output, the start of its packet statistics, and those that always show.
const SERVERS: [(&str, &str, &str, &[&str]); 2] = [
    ("dhcp4", "DHCPv4", "pkt4-", &["received", "offer-sent", "ack-sent", "nak-sent"]),
    ("dhcp6", "DHCPv6", "pkt6-", &["received", "advertise-sent", "reply-sent"]),
];

/// Show the daemon's interfaces, its packet rates, and how full its pools are.
#[derive(Debug, Args)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    instance: Location,
}

/// The packet counters at one moment.
struct Sample {
    taken: Instant,
    counts: HashMap<String, u64>,
}

impl Sample {
    fn take(daemon: &Daemon) -> Result<Self> {
        let names =
            SERVERS.iter().flat_map(|&(.., start, usual)| counters(usual).map(move |it| format!("{start}{it}")));
        let reply = daemon.call("get-statistics", &names.map(|name| ("name", name)).collect::<Vec<_>>())?;
        let counts = entries(&reply["statistic"]).iter().map(|it| (text(&it["name"]), number(&it["value"]) as u64));
        Ok(Self { taken: Instant::now(), counts: counts.collect() })
    }

    fn count(&self, name: &str) -> u64 {
        self.counts.get(name).copied().unwrap_or_default()
    }
}

fn counters(usual: &[&str]) -> impl Iterator<Item = String> {
    usual.iter().map(|&name| name.to_owned()).chain(DropReason::ALL.map(|reason| format!("drop-{reason}")))
}

fn number(leaf: &Value) -> f64 {
    text(leaf).parse().unwrap_or_default()
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let daemon = Daemon::find(&arguments.instance)?;
    let first = Sample::take(&daemon)?;
    let status = daemon.status()?;
    thread::sleep(SAMPLE_GAP.saturating_sub(first.taken.elapsed()));
    let samples = [first, Sample::take(&daemon)?];
    terminal::print(|out| {
        let started = DateTime::parse_from_rfc3339(&text(&status["daemon"]["start-time"]))?;
        let up = (Utc::now() - started.to_utc()).num_seconds().try_into().unwrap_or_default();
        writeln!(out, "Nestor {}, up {}", text(&status["daemon"]["version"]), span(up))?;
        if status["unsaved-changes"] == true {
            writeln!(out, "Running differs from startup, so a reboot would change it.")?;
        }
        for (name, title, start, usual) in SERVERS {
            let Some(server) = entries(&status["server"]).iter().find(|it| it["name"] == name) else { continue };
            if server["interface"].is_null() && server["pool"].is_null() && number(&server["leases"]) == 0.0 {
                writeln!(out, "\n{title}: no interfaces and no pools")?;
                continue;
            }
            writeln!(out, "\n{title}")?;
            write_summary(out, server)?;
            write_rates(out, &samples, start, usual)?;
            write_pools(out, entries(&server["pool"]))?;
        }
        Ok(())
    })
}

fn write_summary(out: &mut dyn Write, server: &Value) -> Result<()> {
    let file = server.get("lease-file").or(server.get("lease-database")).map_or_else(|| "memory only".to_owned(), text);
    writeln!(out, "  leases: {}, in {file}", text(&server["leases"]))?;
    if server["lease-file-failing"] == true {
        writeln!(out, "  The lease file cannot be written, so no lease is acknowledged.")?;
    }
    if server["lease-database-failing"] == true {
        writeln!(out, "  The database is lost, so no lease is acknowledged.")?;
    }
    for pair in entries(&server["high-availability"]) {
        let partner = pair.get("partner-state").map(|it| format!("; {} is {}", text(&pair["partner"]), text(it)));
        let [name, role, state] = ["name", "role", "state"].map(|key| text(&pair[key]));
        writeln!(out, "  high availability: {name} ({role}) is {state}{}", partner.unwrap_or_default())?;
    }
    let mut rows = vec![["INTERFACE".to_owned(), "STATE".to_owned()]];
    for interface in entries(&server["interface"]) {
        let state = if interface["served"] == true { "served" } else { "not served" };
        let trouble = interface.get("trouble").map(|trouble| format!(": {}", text(trouble))).unwrap_or_default();
        rows.push([text(&interface["name"]), format!("{state}{trouble}")]);
    }
    if rows.len() == 1 {
        return Ok(writeln!(out, "  No interface is configured, so no client is heard.")?);
    }
    write_table(out, Columns::default(), &rows)
}

fn write_rates(out: &mut dyn Write, [before, after]: &[Sample; 2], start: &str, usual: &[&str]) -> Result<()> {
    let seconds = (after.taken - before.taken).as_secs_f64();
    let mut rows = vec![["PACKETS", "PER SECOND", "TOTAL"].map(str::to_owned)];
    for name in counters(usual) {
        let [old, new] = [before, after].map(|sample| sample.count(&format!("{start}{name}")));
        if new > 0 || usual.contains(&&*name) {
            // A counter that went down was reset meanwhile.
            let rate = new.checked_sub(old).unwrap_or(new) as f64 / seconds;
            rows.push([name, format!("{rate:.0}"), new.to_string()]);
        }
    }
    write_table(out, Columns::with_numbers_in(&[1, 2]), &rows)
}

fn write_table<const N: usize>(out: &mut dyn Write, mut columns: Columns, rows: &[[String; N]]) -> Result<()> {
    rows.iter().for_each(|row| columns.fit(row));
    writeln!(out)?;
    rows.iter().try_for_each(|row| Ok(writeln!(out, "  {}", columns.line(row))?))
}

fn write_pools(out: &mut dyn Write, pools: &[Value]) -> Result<()> {
    if pools.is_empty() {
        return Ok(());
    }
    let mut rows = vec![["SUBNET", "UTILISATION", "TAKEN", "POOL"].map(str::to_owned)];
    for pool in pools {
        let (taken, total) = (number(&pool["assigned"]), number(&pool["total"]));
        let size = if total < 1e9 { total.to_string() } else { format!("{total:.1e}") };
        let mut name = extent(pool);
        if pool["kind"] == "prefix" {
            name += " (prefixes)";
        }
        if number(&pool["declined"]) > 0.0 {
            name += &format!(", {} declined", text(&pool["declined"]));
        }
        rows.push([text(&pool["subnet-id"]), bar(taken / total), format!("{taken}/{size}"), name]);
    }
    let mut columns = Columns::with_numbers_in(&[0, 2]);
    rows.iter().for_each(|row| columns.fit(row));
    writeln!(out)?;
    for row in &rows {
        match columns.line(row) {
            line if line.len() + 2 <= WIDTH => writeln!(out, "  {line}")?,
            _ => writeln!(out, "  {}\n{:10}{}", columns.line(&row[..3]), "", row[3])?,
        }
    }
    Ok(())
}

/// It is empty only if nothing is taken, and full only if nothing is free.
fn bar(share: f64) -> String {
    let cells = (share * BAR as f64).round() as usize;
    let cells = cells.clamp(usize::from(share > 0.0), BAR - usize::from(share < 1.0));
    format!("[{:.<BAR$}] {:3.0}%", "#".repeat(cells), (share * 100.0 + 1e-9).floor())
}

/// A pool's range, or in DHCPv6 its prefix if it is one.
fn extent(pool: &Value) -> String {
    let (first, last) = (text(&pool["first-address"]), text(&pool["last-address"]));
    let as_prefix = || {
        let (first, last): (Ipv6Addr, Ipv6Addr) = first.parse().ok().zip(last.parse().ok())?;
        let prefix = Prefix::new(first, (first.to_bits() ^ last.to_bits()).leading_zeros() as u8)?;
        (prefix.first() == first && prefix.last() == last).then(|| prefix.to_string())
    };
    as_prefix().unwrap_or_else(|| format!("{first}-{last}"))
}
