//! `nestor leases`

mod formats;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Result, anyhow};
use clap::Args;
use nestor_dhcp_core::{Address, Prefix};
use serde_json::Value;

use self::formats::{Csv, Format, Json, Table};
use super::local::{Daemon, entries};
use super::terminal;
use crate::cli::Location;

/// How many leases are in memory at once.
const PAGE: usize = 2000;

/// List the daemon's leases, or search them.
#[derive(Debug, Args)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    instance: Location,
    /// An address or a prefix; a MAC address, client id or DUID in any hex notation; or part of a name.
    term: Option<String>,
    /// Write a JSON array.
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Write CSV, with a header.
    #[arg(long)]
    csv: bool,
}

/// What to ask one server.
struct Search {
    server: &'static str,
    filter: Option<(&'static str, String)>,
    after: Option<String>,
    last: Option<IpAddr>,
}

impl Search {
    fn for_term(term: Option<&str>) -> Result<Vec<Self>> {
        let of = |server, filter| Self { server, filter, after: None, last: None };
        let Some(term) = term.map(str::trim) else { return Ok(vec![of("dhcp4", None), of("dhcp6", None)]) };
        // Eight bytes with colons between them read as an IPv6 address too, though as none that is ever leased.
        let is_bytes = term.split(':').all(|group| group.len() == 2);
        Ok(match term.split('/').next().and_then(|start| start.parse().ok()).filter(|_| !is_bytes) {
            Some(IpAddr::V4(_)) if term.contains('/') => vec![Self::within::<Ipv4Addr>("dhcp4", term)?],
            Some(IpAddr::V6(_)) if term.contains('/') => vec![Self::within::<Ipv6Addr>("dhcp6", term)?],
            Some(address) => {
                vec![of(if address.is_ipv4() { "dhcp4" } else { "dhcp6" }, Some(("ip-address", address.to_string())))]
            }
            // A word such as `cafe` may be hex or part of a name, so the daemon looks for both.
            None => ["dhcp4", "dhcp6"].map(|server| of(server, Some(("client", term.to_owned())))).into(),
        })
    }

    fn within<A: Address>(server: &'static str, term: &str) -> Result<Self> {
        let prefix: Prefix<A> = term.parse().map_err(|error| anyhow!("{error}"))?;
        let after = prefix.first().to_u128().checked_sub(1).map(|before| A::from_u128(before).to_string());
        Ok(Self { server, filter: None, after, last: Some(prefix.last().into()) })
    }

    /// Gives `take` each page that has a lease.
    fn run(mut self, daemon: &Daemon, mut take: impl FnMut(&[Value]) -> Result<()>) -> Result<()> {
        loop {
            let mut input = vec![("server", self.server.to_owned()), ("limit", PAGE.to_string())];
            input.extend(self.filter.clone().into_iter().chain(self.after.take().map(|after| ("after", after))));
            let reply = daemon.call("get-leases", &input)?;
            let page = entries(&reply["lease"]);
            let address = |lease: &Value| lease["ip-address"].as_str().and_then(|text| text.parse::<IpAddr>().ok());
            let wanted = page.partition_point(|lease| self.last.is_none() || address(lease) <= self.last);
            if wanted > 0 {
                take(&page[..wanted])?;
            }
            self.after = reply["next"].as_str().filter(|_| wanted == page.len()).map(str::to_owned);
            if self.after.is_none() {
                return Ok(());
            }
        }
    }
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let searches = Search::for_term(arguments.term.as_deref())?;
    let daemon = Daemon::find(&arguments.instance)?;
    let mut format: Box<dyn Format> = match arguments {
        Arguments { json: true, .. } => Box::new(Json::default()),
        Arguments { csv: true, .. } => Box::new(Csv::default()),
        _ => Box::new(Table::default()),
    };
    terminal::print(|out| {
        for search in searches {
            let server = search.server;
            search.run(&daemon, |page| format.page(out, server, page))?;
        }
        format.finish(out)
    })
}
