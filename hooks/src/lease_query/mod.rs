//! `libdhcp_lease_query.so`: relays and access routers ask who has a lease, over UDP or in bulk over TCP.

mod bulk;
mod v4;
mod v6;

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nestor_dhcp_core::hook::result::SUCCESS;
use nestor_dhcp_core::hook::{Answer, Context, Draft, Environment, Hook, Node, Opener, Reads, Setup, Step, reply};
use nestor_dhcp_core::{Address, Destination, DropReason, Lease, Protocol, Server, Snapshot, Timestamp};
use serde_json::Value;

use self::bulk::Listener;

/// What differs between the families.
pub trait Dialect: Protocol {
    /// The type of a query over UDP.
    const QUERY: u8;
    /// The names of the statistics for it, and for each type of answer.
    const STATISTICS: &[(u8, &str)];
    /// What finds leases that the lease table has no quick way to.
    type Index: Send + Sync;

    fn index(environment: &Environment<Self>) -> Result<Arc<Self::Index>, String>;
    /// Whom a query over UDP is from.
    fn requester(query: &Draft<Self>, source: Self::Addr) -> Self::Addr;
    /// The answer's type, and the answer; `None` if the query is to be dropped.
    fn answer(inquiry: &Inquiry<'_, Self>) -> Option<(u8, Draft<Self>)>;
    /// Gives each message of the answer to `send`, until that fails. `None` ends the connection.
    fn answer_in_bulk(inquiry: &Inquiry<'_, Self>, send: &mut dyn FnMut(Draft<Self>) -> Option<()>) -> Option<()>;
}

/// What answers queries under one configuration.
pub struct Desk<F: Dialect> {
    requesters: HashSet<IpAddr>,
    /// Those of delegated prefixes, longest first.
    lengths: Vec<u8>,
    index: Arc<F::Index>,
    server: Server<F>,
}

/// One query.
pub struct Inquiry<'a, F: Dialect> {
    desk: &'a Desk<F>,
    snapshot: &'a Snapshot<F>,
    query: &'a Draft<F>,
    /// The address that was asked.
    local: F::Addr,
    now: Timestamp,
}

impl<F: Dialect> Inquiry<'_, F> {
    fn is_active(&self, lease: &Lease<F>) -> bool {
        lease.is_held(self.now)
    }

    fn age(&self, lease: &Lease<F>) -> u32 {
        self.now.0.saturating_sub(lease.last_seen.0)
    }

    /// What is left of one of a lease's times.
    fn left(&self, lease: &Lease<F>, seconds: u32) -> [u8; 4] {
        if seconds == u32::MAX { seconds } else { seconds.saturating_sub(self.age(lease)) }.to_be_bytes()
    }

    fn all_active(&self) -> impl Iterator<Item = Lease<F>> {
        self.desk.server.walk(std::ops::Bound::Unbounded).filter(|lease| self.is_active(lease))
    }
}

struct LeaseQuery<F: Dialect> {
    desk: Arc<Desk<F>>,
    counters: Arc<Vec<AtomicU64>>,
    bulk: Option<(Arc<Listener<F>>, bulk::Settings)>,
}

pub fn read<F: Dialect>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(if F::IS_V4 { Reads::SETTINGS } else { Reads::SETTINGS.and_checked_subnets() });
    let node = setup.parameters.only(&["requesters", "advanced", "prefix-lengths"][..3 - usize::from(F::IS_V4)]);
    let address = |it: &Node<'_>| it.expect::<&str>().and(it.parse::<F::Addr>("an address of this family"));
    let requesters: HashSet<IpAddr> = node.entries("requesters").iter().filter_map(address).map(Into::into).collect();
    if requesters.is_empty() {
        node.section("requesters").error("\"requesters\" needs the addresses that may ask");
    }
    let pools = setup.config().subnets.iter().flat_map(|subnet| &subnet.pd_pools);
    let length = |it: &Node<'_>| {
        it.accept(it.expect().filter(|it| (1..=128).contains(it)).ok_or("a prefix length is from 1 to 128"))
    };
    let mut lengths: Vec<u8> = match node.get("prefix-lengths") {
        Some(_) => node.entries("prefix-lengths").iter().filter_map(length).collect(),
        None => pools.map(|pool| pool.delegated_length).collect(),
    };
    lengths.sort_unstable_by(|a, b| b.cmp(a));
    lengths.dedup();
    let bulk = bulk::Settings::read::<F>(&node.section("advanced"));
    Some(Box::new(move |environment| {
        let desk =
            Arc::new(Desk { requesters, lengths, index: F::index(environment)?, server: environment.server.clone() });
        let counters = environment
            .keep("leasequery", || Ok(Arc::new(F::STATISTICS.iter().map(|_| AtomicU64::new(0)).collect())))?;
        let bulk =
            bulk.map(|settings| Listener::open(settings.address, environment).map(|it| (it, settings))).transpose()?;
        Ok(Arc::new(LeaseQuery { desk, counters, bulk }))
    }))
}

impl<F: Dialect> LeaseQuery<F> {
    fn count(&self, kind: u8) {
        let counter = F::STATISTICS.iter().zip(self.counters.iter()).find(|it| it.0.0 == kind);
        counter.map(|it| it.1.fetch_add(1, Relaxed));
    }
}

impl<F: Dialect> Hook<F> for LeaseQuery<F> {
    fn start(&self) {
        self.bulk.iter().for_each(|(listener, settings)| listener.serve(self.desk.clone(), *settings));
    }

    fn receive(&self, context: &mut Context<'_, F>) -> Step<F> {
        if context.query.kind() != F::QUERY {
            return Step::Continue;
        }
        self.count(F::QUERY);
        let (datagram, query) = (context.query.datagram, &context.query.draft());
        let (address, is_own) =
            (F::requester(query, datagram.source), datagram.interface_addresses.contains(&datagram.destination));
        let is_link_local = |address: &F::Addr| address.to_u128() >> 118 == 0x3fa;
        let mut of_its_scope =
            datagram.interface_addresses.iter().filter(|it| is_link_local(it) == is_link_local(&address));
        let local = of_its_scope.next().copied().filter(|_| !is_own).unwrap_or(datagram.destination);
        let inquiry = Inquiry { desk: &self.desk, snapshot: context.snapshot, query, local, now: context.now };
        let Some((kind, answer)) =
            self.desk.requesters.contains(&address.into()).then(|| F::answer(&inquiry)).flatten()
        else {
            return Step::Drop(DropReason::Hook);
        };
        self.count(kind);
        let port = if F::IS_V4 { F::SERVER_PORT } else { datagram.source_port };
        Step::Answer(Answer {
            payload: answer.encode(),
            kind,
            to: Destination { source: local, address, port, hardware: None },
        })
    }

    /// Queries read the leases' own contexts, so there are no tables to bring up to date.
    fn command(&self, name: &str, _: &Value) -> Option<Value> {
        matches!(name, "extended-info4-upgrade" | "extended-info6-upgrade")
            .then(|| reply(SUCCESS, "Upgraded 0 leases", None))
    }

    fn counters(&self) -> Vec<(String, &AtomicU64)> {
        F::STATISTICS.iter().map(|it| it.1.to_owned()).zip(self.counters.iter()).collect()
    }
}
