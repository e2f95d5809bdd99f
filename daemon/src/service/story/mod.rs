//! What the log says of a packet and of a reclaimed lease, under Kea's ids and with Kea's order of values.

mod glance;
mod leases;

use std::net::{IpAddr, SocketAddr};

use nestor_dhcp_core::{Config, Datagram, Family, Lease, LeaseState, Outcome, SubnetId};

use self::glance::{Glance, Label};
use self::leases::{Change, Teller};
use crate::logging::{Topic, Topics};

/// What is noted while a packet is handled and locks are held, to be told afterwards.
#[derive(Default)]
pub struct Story {
    pub changes: Vec<Change>,
    /// The subnets that had nothing free.
    pub exhausted: Vec<SubnetId>,
}

impl Story {
    pub fn begin(&mut self) -> &mut Self {
        self.changes.clear();
        self.exhausted.clear();
        self
    }

    pub fn tell<F: Family>(
        &self,
        logged: Topics,
        config: &Config<F>,
        datagram: &Datagram<'_, F>,
        outcome: &Outcome<F>,
        reply: &[u8],
    ) {
        let told = [Topic::Leases, Topic::Packets, Topic::Drops].into_iter().any(|topic| logged.has(topic));
        if !told && self.exhausted.is_empty() {
            return;
        }
        let (Datagram { source, destination, .. }, version) = (datagram, F::DIGIT);
        let (query, interface) = (Glance::at::<F>(datagram.payload), datagram.interface);
        if let Some(query) = query {
            let (label, reply) = (query.label(), Glance::at::<F>(reply));
            let (client, name, kind) = (label.client(), query.kind_name(), query.kind());
            let text = format_args!(
                "DHCP{version}_PACKET_RECEIVED {label}: {name} (type {kind}) came from {source} to {destination} \
                 on interface {interface}"
            );
            logged.log(Topic::Packets, text, &[("client", &client), ("type", &name), ("interface", &interface)]);
            self.exhausted.iter().for_each(|&subnet| tell_exhausted(logged, config, &label, subnet));
            if logged.has(Topic::Leases) && !matches!(outcome, Outcome::Drop(_)) {
                Teller { logged, label: &label, changes: &self.changes }.tell::<F>(query, reply);
            }
            if let (Outcome::Reply { to, .. }, Some(reply), true) = (outcome, reply, logged.has(Topic::Packets)) {
                let (name, kind) = (reply.kind_name(), reply.kind());
                let from = SocketAddr::new(to.source.into(), F::SERVER_PORT);
                let to = SocketAddr::new(to.address.into(), to.port);
                let text = format_args!(
                    "DHCP{version}_PACKET_SEND {label}: packet {name} (type {kind}) goes from {from} to {to} \
                     on interface {interface}"
                );
                logged.log(Topic::Packets, text, &[("client", &client), ("type", &name), ("interface", &interface)]);
            }
        }
        if let (Outcome::Drop(reason), true) = (outcome, logged.has(Topic::Drops)) {
            let who = query.map(|query| format!(" {}", query.label())).unwrap_or_default();
            let from = SocketAddr::new((*source).into(), datagram.source_port);
            let text = format_args!("NESTOR_PACKET_DROPPED{who} from {from} on {interface:?}: {reason}");
            logged.log(Topic::Drops, text, &[("reason", reason), ("source", source), ("interface", &interface)]);
        }
    }
}

fn tell_exhausted<F: Family>(logged: Topics, config: &Config<F>, label: &Label<'_>, id: SubnetId) {
    let (Some(subnet), version) = (config.subnets.by_id(id), F::DIGIT) else { return };
    let (scope, place) = match config.subnets.network_of(subnet) {
        Some(network) => ("SHARED_NETWORK", format!("shared network {}", network.name)),
        None => ("SUBNET", format!("subnet {}, subnet-id {id}", subnet.prefix)),
    };
    let text = format_args!("ALLOC_ENGINE_V{version}_ALLOC_FAIL_{scope} {label}: nothing is free in the {place}");
    logged.log(Topic::Exhaustion, text, &[("client", &label.client()), ("subnet-id", &id)]);
}

/// Whether [`tell_reclaimed`] would say anything.
pub fn is_worth_telling<F: Family>(logged: Topics, lease: &Lease<F>) -> bool {
    logged.has(Topic::Reclamation) || lease.state == LeaseState::Declined && logged.has(Topic::Recovery)
}

pub fn tell_reclaimed<F: Family>(logged: Topics, lease: &Lease<F>) {
    let (address, version): (IpAddr, _) = (lease.address.into(), F::DIGIT);
    let hardware = (lease.hardware_type, lease.client.hardware());
    let label = Label { is_v4: F::IS_V4, hardware, id: lease.client.id(), transaction: None };
    let what = if F::IS_V4 { format!("address {address}") } else { format!("prefix {}", lease.prefix()) };
    let text = format_args!("ALLOC_ENGINE_V{version}_LEASE_RECLAIM {label}: {what} has expired, and is free again");
    logged.log(Topic::Reclamation, text, &[("client", &label.client()), ("address", &address)]);
    if lease.state == LeaseState::Declined {
        let rested = lease.valid_lifetime;
        let text = format_args!(
            "ALLOC_ENGINE_V{version}_DECLINED_RECOVERED address {address} is back in use after {rested} seconds"
        );
        logged.log(Topic::Recovery, text, &[("address", &address)]);
    }
}
