//! Keeps a number of exchanges in flight, and measures them. No query is ever sent again.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io, thread};

use anyhow::Result;
use nix::sys::socket::SockaddrStorage;
use serde_json::{Value, json};

use crate::batch::{Batch, Outgoing};
use crate::frames::Link;
use crate::packets::{self, Client, Reply, Step};
use crate::{Mode, Options};

#[derive(Clone, Copy)]
struct Exchange {
    client: Client,
    step: Step,
    began: Instant,
}

struct Crowd<'a> {
    options: &'a Options,
    target: SockaddrStorage,
    /// The low byte of a transaction's id is its place here.
    slots: Vec<Option<Exchange>>,
    begun: u64,
    asked: u64,
    answered: u64,
    refused: u64,
    latencies: Vec<Duration>,
    first_reply: Option<SystemTime>,
    /// Since when a reply has been owed and none has come, and the longest that this has lasted.
    silent_since: Option<Instant>,
    longest_silence: Duration,
    record: String,
}

pub fn run(options: &Options) -> Result<Value> {
    let (any, port): (IpAddr, _) = match options.server {
        IpAddr::V4(_) => (Ipv4Addr::UNSPECIFIED.into(), if options.mode == Mode::Direct { 68 } else { 67 }),
        IpAddr::V6(_) => (Ipv6Addr::UNSPECIFIED.into(), 547),
    };
    let (mut batch, mut crowd) = (Batch::bind((any, port).into())?, Crowd::new(options));
    batch.link = (options.mode == Mode::Direct).then(Link::open).transpose()?;
    let send = if options.singly || options.mode == Mode::Direct { Batch::send } else { Batch::send_segmented };
    let (input, start) = (thread::spawn(|| io::copy(&mut io::stdin(), &mut io::sink())), Instant::now());
    while start.elapsed().as_secs_f64() < options.seconds
        && (crowd.latencies.len() as u64) < options.leases
        && !input.is_finished()
    {
        crowd.fill(start, &mut batch.out);
        send(&mut batch)?;
        batch.receive(|bytes, _, out| crowd.take(bytes, out))?;
    }
    let (seconds, leases, end) = (start.elapsed().as_secs_f64(), crowd.latencies.len(), Instant::now());
    let linger = Duration::from_millis(options.linger_ms.unwrap_or(options.patience_ms));
    while crowd.answered < crowd.asked && end.elapsed() < linger {
        send(&mut batch)?;
        batch.receive(|bytes, _, out| crowd.take(bytes, out))?;
    }
    options.record.iter().try_for_each(|path| fs::write(path, &crowd.record))?;
    crowd.latencies.sort_unstable();
    let share = |percent| crowd.latencies.get(crowd.latencies.len() * percent / 100).map(Duration::as_secs_f64);
    Ok(json!({
        "leases": leases, "seconds": seconds, "p50": share(50), "p99": share(99),
        "lost": crowd.asked.saturating_sub(crowd.answered), "refused": crowd.refused,
        "gap": crowd.longest_silence.as_secs_f64(),
        "first-reply": crowd.first_reply.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok()).map(|it| it.as_secs_f64()),
    }))
}

impl<'a> Crowd<'a> {
    fn new(options: &'a Options) -> Self {
        let target = SocketAddr::new(options.server, packets::server_port(options.server)).into();
        let (slots, [begun, asked, answered, refused]) = (vec![None; options.window.into()], [0; 4]);
        let (latencies, first_reply, silent_since, longest_silence, record) = Default::default();
        Self {
            options,
            target,
            slots,
            begun,
            asked,
            answered,
            refused,
            latencies,
            first_reply,
            silent_since,
            longest_silence,
            record,
        }
    }

    /// Begins an exchange in each place that is free, or whose exchange is given up.
    fn fill(&mut self, start: Instant, out: &mut Outgoing) {
        let (options, now) = (self.options, Instant::now());
        let allowed = options.rate.map_or(u64::MAX, |rate| ((now - start).as_secs_f64() * rate) as u64);
        for place in 0..self.slots.len() {
            let is_busy =
                self.slots[place].is_some_and(|it| now - it.began < Duration::from_millis(options.patience_ms));
            if is_busy || self.begun > allowed {
                continue;
            }
            let number = options.first + self.begun % options.clients;
            let transaction = (self.begun as u32 & 0xffff) << 8 | place as u32;
            let client = Client { number, link: number % options.links, mode: options.mode, transaction };
            let step = if options.mode == Mode::Renew { Step::Request } else { Step::Discover };
            self.slots[place] = Some(Exchange { client, step, began: now });
            self.begun += 1;
            self.silent_since.get_or_insert(now);
            self.ask(client, step, None, out);
        }
    }

    fn ask(&mut self, client: Client, step: Step, last: Option<&Reply<'_>>, out: &mut Outgoing) {
        self.asked += u64::from(step != Step::Release);
        let is_v4 = self.options.server.is_ipv4();
        out.push(
            self.target,
            |bytes| if is_v4 { client.write4(step, last, bytes) } else { client.write6(last, bytes) },
        );
    }

    fn take(&mut self, bytes: &[u8], out: &mut Outgoing) {
        let read = if self.options.server.is_ipv4() { packets::read4 } else { packets::read6 };
        let (Some(reply), now) = (read(bytes), Instant::now()) else { return };
        self.answered += 1;
        self.first_reply.get_or_insert_with(SystemTime::now);
        self.longest_silence = self.longest_silence.max(now - self.silent_since.unwrap_or(now));
        self.advance(&reply, now, out);
        self.silent_since = self.slots.iter().any(Option::is_some).then_some(now);
    }

    fn advance(&mut self, reply: &Reply<'_>, now: Instant, out: &mut Outgoing) {
        let place = (reply.transaction & 0xff) as usize;
        let is_awaited = |it: &mut Exchange| {
            it.client.transaction == reply.transaction && reply.is_offer == (it.step == Step::Discover)
        };
        let Some(exchange) = self.slots.get_mut(place).and_then(|slot| slot.take_if(is_awaited)) else { return };
        let Exchange { client, began, .. } = exchange;
        if reply.address.is_none() && client.mode != Mode::Echo {
            self.refused += 1;
        } else if reply.is_offer {
            self.slots[place] = Some(Exchange { step: Step::Request, ..exchange });
            self.ask(client, Step::Request, Some(reply), out);
        } else {
            self.latencies.push(now - began);
            if let Some(address) = reply.address.filter(|_| self.options.record.is_some()) {
                let _ = writeln!(self.record, "{} {address}", client.number);
            }
            if client.mode == Mode::Release {
                self.ask(client, Step::Release, Some(reply), out);
            }
        }
    }
}
