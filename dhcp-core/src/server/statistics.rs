//! Statistics under Kea's names.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::counters::{Event, Ledger, PacketCounters};
use super::{Server, Snapshot};
use crate::config::Subnet;
use crate::exchange::{DropReason, Protocol};
use crate::lease::{Gauge, LeaseKind};
use crate::types::SubnetId;

/// The names of each event in DHCPv4 and DHCPv6 (none if empty), and the kinds of pool that count it too.
const EVENTS: &[(Event, [&str; 2], &[LeaseKind])] = &[
    (Event::AddressAssigned, ["cumulative-assigned-addresses", "cumulative-assigned-nas"], &[LeaseKind::Address]),
    (Event::PrefixAssigned, ["", "cumulative-assigned-pds"], &[LeaseKind::Prefix]),
    (Event::Reclaimed, ["reclaimed-leases"; 2], &[LeaseKind::Address, LeaseKind::Prefix]),
    (Event::DeclinedReclaimed, ["reclaimed-declined-addresses"; 2], &[LeaseKind::Address]),
    (Event::AddressReused, ["v4-lease-reuses", "v6-ia-na-lease-reuses"], &[]),
    (Event::PrefixReused, ["", "v6-ia-pd-lease-reuses"], &[]),
    (Event::ReservationConflict, ["v4-reservation-conflicts", ""], &[]),
    (Event::Registered, ["", "cumulative-registered-nas"], &[]),
    (Event::Failed, ["v4-allocation-fail", "v6-allocation-fail"], &[]),
    (Event::FailedInNetwork, ["v4-allocation-fail-shared-network", "v6-allocation-fail-shared-network"], &[]),
    (Event::FailedInSubnet, ["v4-allocation-fail-subnet", "v6-allocation-fail-subnet"], &[]),
    (Event::FailedWithNoPools, ["v4-allocation-fail-no-pools", "v6-allocation-fail-no-pools"], &[]),
    (Event::FailedWithClasses, ["v4-allocation-fail-classes", "v6-allocation-fail-classes"], &[]),
];

/// The type of DHCPLEASEQUERY, which those of its three answers follow (RFC 4388 section 6.1).
const LEASE_QUERY: usize = 10;

/// One named value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statistic {
    /// Kea's name, such as `subnet[1].assigned-addresses`.
    pub name: String,
    /// The subnet that it is about, if any.
    pub subnet: Option<SubnetId>,
    /// The value.
    pub value: u128,
    /// It counts events, as against describing the present.
    pub is_counter: bool,
}

/// How full a pool or a subnet is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// How many leases its pools hold, saturating.
    pub total: u128,
    /// How many are taken, until they are reclaimed. A subnet counts reserved ones outside its pools too.
    pub assigned: u64,
    /// How many of those are declined.
    pub declined: u64,
}

/// How full a subnet and each of its pools is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubnetUsage {
    /// The subnet.
    pub id: SubnetId,
    /// Its addresses.
    pub addresses: Usage,
    /// Its delegated prefixes.
    pub prefixes: Usage,
    /// Its address pools, in the order of [`Subnet::pools`].
    pub pools: Vec<Usage>,
    /// Its prefix pools, in the order of [`Subnet::pd_pools`].
    pub pd_pools: Vec<Usage>,
}

impl Usage {
    fn read(total: u128, gauge: &Gauge) -> Self {
        Self { total, assigned: gauge.assigned.load(Relaxed), declined: gauge.declined.load(Relaxed) }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            total: self.total.saturating_add(other.total),
            assigned: self.assigned + other.assigned,
            declined: self.declined + other.declined,
        }
    }
}

impl<F: Protocol> Snapshot<F> {
    /// How full each subnet is, in the order of the configuration.
    pub fn usage(&self) -> Vec<SubnetUsage> {
        let usage = |subnet| {
            let (addresses, pools) = self.usage_of(subnet, LeaseKind::Address);
            let (prefixes, pd_pools) = self.usage_of(subnet, LeaseKind::Prefix);
            SubnetUsage { id: subnet.id, addresses, prefixes, pools, pd_pools }
        };
        self.config().subnets.iter().map(usage).collect()
    }

    /// How full a subnet is with one kind of lease, and each of its pools of that kind.
    pub fn usage_of(&self, subnet: &Subnet<F>, kind: LeaseKind) -> (Usage, Vec<Usage>) {
        let gauges = self.census.gauges(subnet, kind);
        let pools = subnet.pools_for(kind).iter().zip(gauges.pools.iter());
        let pools: Vec<_> = pools.map(|(pool, gauge)| Usage::read(pool.capacity(), gauge)).collect();
        (Usage::read(pools.iter().map(|pool| pool.total).fold(0, u128::saturating_add), &gauges.subnet), pools)
    }
}

impl<F: Protocol> Server<F> {
    /// Every statistic.
    pub fn statistics(&self, snapshot: &Snapshot<F>) -> Vec<Statistic> {
        Listing::of(snapshot).into_iter().map(Entry::read).collect()
    }

    /// Those of one subnet, or else those of the server as a whole.
    pub fn statistics_of(&self, snapshot: &Snapshot<F>, subnet: Option<SubnetId>) -> Vec<Statistic> {
        let mut listing = Listing { snapshot, entries: Vec::new(), subnet: None };
        match subnet {
            Some(id) => snapshot.config().subnets.by_id(id).into_iter().for_each(|subnet| listing.subnet(subnet)),
            None => listing.server(),
        }
        listing.entries.into_iter().map(Entry::read).collect()
    }

    /// Zeroes the counters that `select` picks by name and subnet, and says how many. Gauges stay true.
    pub fn reset_statistics(
        &self,
        snapshot: &Snapshot<F>,
        mut select: impl FnMut(&str, Option<SubnetId>) -> bool,
    ) -> usize {
        let mut count = 0;
        for entry in Listing::of(snapshot) {
            if let Source::Counter(parts) = entry.source
                && select(&entry.name, entry.subnet)
            {
                parts.iter().for_each(|part| part.store(0, Relaxed));
                count += 1;
            }
        }
        count
    }
}

struct Entry<'a> {
    name: String,
    subnet: Option<SubnetId>,
    source: Source<'a>,
}

impl Entry<'_> {
    fn read(self) -> Statistic {
        let (value, is_counter) = match self.source {
            Source::Gauge(value) => (value, false),
            Source::Counter(parts) => (parts.iter().map(|part| u128::from(part.load(Relaxed))).sum(), true),
        };
        Statistic { name: self.name, subnet: self.subnet, value, is_counter }
    }
}

enum Source<'a> {
    Gauge(u128),
    /// The sum of these.
    Counter(Vec<&'a AtomicU64>),
}

/// Names every statistic, for both reading and resetting.
struct Listing<'a, F: Protocol> {
    snapshot: &'a Snapshot<F>,
    entries: Vec<Entry<'a>>,
    subnet: Option<SubnetId>,
}

impl<'a, F: Protocol> Listing<'a, F> {
    const KINDS: &'static [LeaseKind] =
        if F::IS_V4 { &[LeaseKind::Address] } else { &[LeaseKind::Address, LeaseKind::Prefix] };

    fn of(snapshot: &'a Snapshot<F>) -> Vec<Entry<'a>> {
        let mut listing = Self { snapshot, entries: Vec::new(), subnet: None };
        listing.server();
        snapshot.config().subnets.iter().for_each(|subnet| listing.subnet(subnet));
        listing.entries
    }

    fn server(&mut self) {
        let snapshot = self.snapshot;
        self.packets();
        self.events("", &[&snapshot.state.registry.server], None);
        for &kind in Self::KINDS {
            let subnets = snapshot.config().subnets.iter();
            let usages = subnets.map(|subnet| Usage::read(0, &snapshot.census.gauges(subnet, kind).subnet));
            self.gauges("", kind, usages.fold(Usage::default(), Usage::plus));
        }
        let of_hooks = snapshot.hooks.iter().flat_map(|hook| hook.counters());
        self.entries.extend(of_hooks.map(|(name, it)| Entry { name, subnet: None, source: Source::Counter(vec![it]) }));
        snapshot
            .hooks
            .iter()
            .flat_map(|hook| hook.gauges())
            .for_each(|(name, it)| self.add(name, Source::Gauge(it.into())));
    }

    fn packets(&mut self) {
        self.traffic("received", |counters| &counters.received);
        let types = F::MESSAGES.iter().map(|message| (usize::from(message.code), message));
        for (kind, message) in types.clone() {
            self.traffic(format_args!("{}-received", message.statistic), |counters| &counters.received_by_type[kind]);
        }
        self.traffic("sent", |counters| &counters.sent);
        for (kind, message) in types.filter(|(_, message)| message.from_server) {
            self.traffic(format_args!("{}-sent", message.statistic), |counters| &counters.sent_by_type[kind]);
        }
        if F::IS_V4 {
            self.traffic("lease-query-received", |counters| &counters.received_by_type[LEASE_QUERY]);
            for (kind, answer) in (LEASE_QUERY + 1..).zip(["unassigned", "unknown", "active"]) {
                self.traffic(format_args!("lease-query-response-{answer}-sent"), |counters| {
                    &counters.sent_by_type[kind]
                });
            }
        }
        self.traffic("parse-failed", |counters| &counters.parse_failed);
        self.traffic("receive-drop", |counters| &counters.dropped);
        for reason in DropReason::ALL {
            self.traffic(format_args!("drop-{reason}"), |counters| &counters.dropped_by_reason[reason as usize]);
        }
        self.traffic("ignored-options", |counters| &counters.ignored_options);
    }

    fn traffic(&mut self, name: impl Display, counter: impl Fn(&'a PacketCounters) -> &'a AtomicU64) {
        let source = Source::Counter(self.snapshot.state.traffic.iter().map(counter).collect());
        self.add(format!("pkt{}-{name}", F::DIGIT), source);
    }

    fn subnet(&mut self, subnet: &'a Subnet<F>) {
        self.subnet = Some(subnet.id);
        let (scope, state) = (format!("subnet[{}].", subnet.id), &self.snapshot.subnets[subnet.index]);
        self.events(&scope, &[&state.ledger], None);
        if !F::IS_V4 {
            let registered = &self.snapshot.census.gauges(subnet, LeaseKind::Address).subnet.registered;
            self.add(format!("{scope}registered-nas"), Source::Gauge(registered.load(Relaxed).into()));
        }
        for &kind in Self::KINDS {
            let (whole, pools) = self.snapshot.usage_of(subnet, kind);
            self.gauges(&scope, kind, whole);
            // Pools with one `pool-id` are reported as one.
            let mut groups = BTreeMap::<u32, (Usage, Vec<&Ledger>)>::new();
            for ((pool, usage), ledger) in subnet.pools_for(kind).iter().zip(pools).zip(&state.pools[kind.side()]) {
                let group = groups.entry(pool.id).or_default();
                group.0 = group.0.plus(usage);
                group.1.push(ledger);
            }
            for (id, (usage, ledgers)) in groups {
                let scope = format!("{scope}{}[{id}].", ["pool", "pd-pool"][kind.side()]);
                self.gauges(&scope, kind, usage);
                self.events(&scope, &ledgers, Some(kind));
            }
        }
    }

    fn gauges(&mut self, scope: &str, kind: LeaseKind, usage: Usage) {
        let unit = if F::IS_V4 { "addresses" } else { ["nas", "pds"][kind.side()] };
        if self.subnet.is_some() {
            self.add(format!("{scope}total-{unit}"), Source::Gauge(usage.total));
        }
        self.add(format!("{scope}assigned-{unit}"), Source::Gauge(usage.assigned.into()));
        if kind == LeaseKind::Address {
            self.add(format!("{scope}declined-addresses"), Source::Gauge(usage.declined.into()));
        }
    }

    fn events(&mut self, scope: &str, ledgers: &[&'a Ledger], pool: Option<LeaseKind>) {
        for &(event, names, pools) in EVENTS {
            let name = names[usize::from(!F::IS_V4)];
            if !name.is_empty() && pool.is_none_or(|kind| pools.contains(&kind)) {
                let parts = ledgers.iter().map(|ledger| ledger.counter(event)).collect();
                self.add(format!("{scope}{name}"), Source::Counter(parts));
            }
        }
    }

    fn add(&mut self, name: String, source: Source<'a>) {
        self.entries.push(Entry { name, subnet: self.subnet, source });
    }
}
