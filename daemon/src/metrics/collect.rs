//! The metrics, read from counters that the servers keep anyway.

use nestor_dhcp_core::{LeaseKind, Snapshot, Statistic, Usage};

use super::health;
use super::page::{Labels, Metric, Page};
use crate::logging;
use crate::management::{Half, Servers};
use crate::service::Identified;

const BUILD: Metric = ("build_info", "Always 1; the label has the version.");
const LOG_LOSSES: Metric = ("log_messages_dropped_total", "Log messages that an output was too slow for, or refused.");
const HEALTHY: Metric = ("healthy", "Whether /health finds nothing wrong with the server.");
const LEASES: Metric = ("leases", "Leases in memory, including ended ones that are remembered.");
const FILE_FAILING: Metric = ("lease_file_failing", "Whether writes to the lease file fail.");
const INTERFACE_SERVED: Metric = ("interface_served", "Whether the server listens on the interface.");
const HA_STATE: Metric = ("ha_state", "Always 1; the labels have a high-availability relationship and its state.");
const DNS_PENDING: Metric = ("dns_updates_pending", "Name-change requests that are not yet carried out.");
const DNS_UPDATES: Metric = ("dns_updates_total", "DNS updates that were sent, by outcome.");
const RECEIVED: Metric = ("packets_received_total", "Packets read, including malformed ones.");
const SENT: Metric = ("packets_sent_total", "Replies made.");
const DROPPED: Metric = ("packets_dropped_total", "Packets that were not served, by reason.");
const MESSAGES_RECEIVED: Metric = ("messages_received_total", "Packets read, by message type.");
const MESSAGES_SENT: Metric = ("messages_sent_total", "Replies made, by message type.");
const GRANTED: Metric = ("leases_granted_total", "New leases, without renewals.");
const RECLAIMED: Metric = ("leases_reclaimed_total", "Expired leases that were freed.");
const FAILURES: Metric = ("allocation_failures_total", "Searches that found nothing free.");
const SUBNET_FAILURES: Metric = ("subnet_allocation_failures_total", "Searches in the subnet that found nothing free.");
const SUBNET_USAGE: [Metric; 3] = [
    ("subnet_capacity", "How many leases the subnet's pools hold."),
    ("subnet_assigned", "Leases taken in the subnet, including declined ones and reserved ones outside its pools."),
    ("subnet_declined", "Declined leases in the subnet."),
];
const POOL_USAGE: [Metric; 3] = [
    ("pool_capacity", "How many leases the pool holds."),
    ("pool_assigned", "Leases taken in the pool, including declined ones."),
    ("pool_declined", "Declined leases in the pool."),
];

pub fn page(servers: &Servers) -> String {
    let (mut page, none) = (Page::default(), Labels::default());
    page.add(BUILD, &none.with("version", env!("CARGO_PKG_VERSION")), 1u8);
    for (output, lost) in logging::losses() {
        page.add(LOG_LOSSES, &none.with("output", output), lost);
    }
    page.add(DNS_PENDING, &none, servers.updater.pending() as u64);
    for (name, count) in servers.updater.statistics(|_| false) {
        let outcome = name.strip_prefix("update-").filter(|it| matches!(*it, "success" | "timeout" | "error"));
        outcome.inspect(|outcome| page.add(DNS_UPDATES, &none.with("outcome", outcome), count));
    }
    server(&mut page, &servers.v4);
    server(&mut page, &servers.v6);
    page.finish()
}

fn server<F: Identified>(page: &mut Page, half: &Half<F>) {
    let (service, labels) = (&half.service, Labels::default().with("server", half.server.name()));
    page.add(HEALTHY, &labels, health::faults_of(half).is_empty());
    page.add(LEASES, &labels, service.server().lease_count() as u64);
    page.add(FILE_FAILING, &labels, service.lease_file().is_some_and(|(_, is_failing)| is_failing));
    for (name, status) in service.interfaces() {
        page.add(INTERFACE_SERVED, &labels.with("interface", name), status.counts.is_some());
    }
    for relationship in service.relationships() {
        let [name, state] =
            ["server-name", "state"].map(|key| relationship["ha-servers"]["local"][key].as_str().unwrap_or_default());
        page.add(HA_STATE, &labels.with("name", name).with("state", state), 1u8);
    }
    let snapshot = service.snapshot();
    for Statistic { name, subnet, value, .. } in service.server().statistics(&snapshot) {
        match subnet {
            None => counter(&name, &labels).into_iter().for_each(|(metric, labels)| page.add(metric, &labels, value)),
            Some(id) if name.ends_with("-allocation-fail") => {
                if let Some(subnet) = snapshot.config().subnets.by_id(id) {
                    page.add(SUBNET_FAILURES, &labels.with("subnet_id", id).with("subnet", subnet.prefix), value);
                }
            }
            Some(_) => {}
        }
    }
    usage(page, &snapshot, &labels);
}

/// The metric of one of the server's own statistics, if it has one.
fn counter(statistic: &str, labels: &Labels) -> Option<(Metric, Labels)> {
    let plain = |metric| Some((metric, labels.clone()));
    let Some(name) = statistic.strip_prefix("pkt4-").or_else(|| statistic.strip_prefix("pkt6-")) else {
        return match statistic {
            "cumulative-assigned-addresses" | "cumulative-assigned-nas" => {
                Some((GRANTED, labels.with("kind", "address")))
            }
            "cumulative-assigned-pds" => Some((GRANTED, labels.with("kind", "prefix"))),
            "reclaimed-leases" => plain(RECLAIMED),
            "v4-allocation-fail" | "v6-allocation-fail" => plain(FAILURES),
            _ => None,
        };
    };
    let labelled = |metric, label, value: Option<&str>| Some((metric, labels.with(label, value?)));
    match name {
        "received" => plain(RECEIVED),
        "sent" => plain(SENT),
        _ => labelled(DROPPED, "reason", name.strip_prefix("drop-"))
            .or_else(|| labelled(MESSAGES_RECEIVED, "type", name.strip_suffix("-received")))
            .or_else(|| labelled(MESSAGES_SENT, "type", name.strip_suffix("-sent"))),
    }
}

fn usage<F: Identified>(page: &mut Page, snapshot: &Snapshot<F>, server: &Labels) {
    let mut add = |metrics: [Metric; 3], labels: &Labels, Usage { total, assigned, declined }| {
        let values = [total, assigned.into(), declined.into()];
        metrics.into_iter().zip(values).for_each(|(metric, value)| page.add(metric, labels, value));
    };
    for subnet in snapshot.config().subnets.iter() {
        let labels = server.with("subnet_id", subnet.id).with("subnet", subnet.prefix);
        for (kind, name) in [(LeaseKind::Address, "address"), (LeaseKind::Prefix, "prefix")] {
            let (whole, pools) = snapshot.usage_of(subnet, kind);
            if kind == LeaseKind::Prefix && whole == Usage::default() {
                continue;
            }
            let labels = labels.with("kind", name);
            add(SUBNET_USAGE, &labels, whole);
            for (pool, usage) in subnet.pools_for(kind).iter().zip(pools) {
                let range = format_args!("{}-{}", pool.range.first(), pool.range.last());
                add(POOL_USAGE, &labels.with("pool", range), usage);
            }
        }
    }
}
