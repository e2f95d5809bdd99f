//! A DHCP load generator. It shares no code with the server, and prints its figures as JSON.

mod batch;
mod clients;
mod frames;
mod packets;

use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgAction, Parser, ValueEnum};

use self::batch::Batch;

#[derive(Parser)]
enum Command {
    /// Act as a relay with many clients behind it, until a limit is reached or standard input ends.
    Run(Options),
    /// Send every datagram back, in batches.
    Echo {
        address: IpAddr,
        /// Send each batch in one segmented write.
        #[arg(long)]
        segmented: bool,
    },
}

#[derive(Parser)]
struct Options {
    server: IpAddr,
    #[arg(long, default_value = "new")]
    mode: Mode,
    /// Clients are dealt to this many links: 16.0.0.0/24 and on, or 2001:db8::/64 and on.
    #[arg(long, default_value_t = 1)]
    links: u64,
    /// The number of the first client, which makes its MAC address.
    #[arg(long, default_value_t = 0)]
    first: u64,
    /// After this many clients, start again with the first.
    #[arg(long, default_value_t = 1 << 39)]
    clients: u64,
    /// How many exchanges are in flight.
    #[arg(long, default_value_t = 64)]
    window: u8,
    /// Send queries one by one, not in segmented writes.
    #[arg(long, action = ArgAction::Set, default_value_t = false)]
    singly: bool,
    /// Begin at most this many each second.
    #[arg(long)]
    rate: Option<f64>,
    /// Give an exchange up after this long.
    #[arg(long, default_value_t = 1000)]
    patience_ms: u64,
    /// At the end, wait this long for the replies that are owed, in place of the patience.
    #[arg(long)]
    linger_ms: Option<u64>,
    #[arg(long, default_value_t = 600.0)]
    seconds: f64,
    #[arg(long, default_value_t = u64::MAX)]
    leases: u64,
    /// Write each acknowledged client and its address here.
    #[arg(long)]
    record: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Mode {
    /// Four messages, for an address.
    New,
    /// The same, and then a release (DHCPv4).
    Release,
    /// Two messages: client N renews the address 16.1.0.0 + N (DHCPv4).
    Renew,
    /// Four messages, by broadcast and with no relay (DHCPv4).
    Direct,
    /// Four messages, for a prefix (DHCPv6).
    Prefix,
    /// Four messages, to the echo.
    Echo,
}

fn main() -> Result<()> {
    match Command::parse() {
        Command::Run(options) => clients::run(&options).map(|figures| println!("{figures}")),
        Command::Echo { address, segmented } => {
            let send = if segmented { Batch::send_segmented } else { Batch::send };
            let mut batch = Batch::bind((address, packets::server_port(address)).into())?;
            loop {
                batch.receive(|datagram, from, out| out.push(from, |bytes| bytes.extend_from_slice(datagram)))?;
                send(&mut batch)?;
            }
        }
    }
}
