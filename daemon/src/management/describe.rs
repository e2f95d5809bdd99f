//! Leases and pools as the leaves of nestor-dhcp, which state, RPCs and notifications share.

use std::time::{Duration, SystemTime};

use nestor_datastore::Refusal;
use nestor_dhcp_core::config::{Pool, Subnet};
use nestor_dhcp_core::hex::Colons;
use nestor_dhcp_core::{Family, Lease, LeaseKind, LeaseState, Protocol, Snapshot, Timestamp, Usage};
use nestor_yang::{date_and_time, holdable};
use yang5::data::DataNodeRef;

/// Leaves by name. One with no value is left out.
pub type Leaves = Vec<(&'static str, Option<String>)>;

pub fn some(value: impl ToString) -> Option<String> {
    Some(value.to_string())
}

pub fn unless_empty(value: impl ToString) -> Option<String> {
    some(value).filter(|text| !text.is_empty())
}

pub fn time(Timestamp(seconds): Timestamp) -> Option<String> {
    Some(date_and_time(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.into())))
}

/// Adds leaves to a node, be it data, a notification or an RPC's output.
pub fn put(node: &mut DataNodeRef<'_>, leaves: &[(&str, Option<String>)]) -> Result<(), Refusal> {
    for (name, value) in leaves {
        if let Some(value) = value {
            node.new_term(None, name, Some(&holdable(value)), true)?;
        }
    }
    Ok(())
}

/// Adds a list entry whose first `keys` leaves are its keys.
pub fn put_entry<'a>(
    parent: &mut DataNodeRef<'a>,
    list: &str,
    keys: usize,
    leaves: &[(&str, Option<String>)],
) -> Result<DataNodeRef<'a>, Refusal> {
    let (keys, others) = leaves.split_at(keys);
    let keys: Vec<String> = keys.iter().map(|(_, key)| holdable(key.as_deref().unwrap_or_default())).collect();
    let mut entry = parent.new_list2(None, list, &keys)?;
    put(&mut entry, others).map(|()| entry)
}

/// The text of a child leaf.
pub fn child(node: &DataNodeRef<'_>, name: &str) -> Option<String> {
    node.children().find(|child| child.schema().name() == name)?.value_canonical()
}

pub fn kind_name(kind: LeaseKind) -> &'static str {
    if kind == LeaseKind::Prefix { "prefix" } else { "address" }
}

/// Its address comes first.
pub fn lease<F: Family>(lease: &Lease<F>) -> Leaves {
    let state = match lease.state {
        LeaseState::Assigned => "assigned",
        LeaseState::Declined => "declined",
        LeaseState::Reclaimed => "expired",
        LeaseState::Released => "released",
        LeaseState::Registered => "registered",
    };
    vec![
        ("ip-address", some(lease.address)),
        ("prefix-length", some(lease.prefix_length).filter(|_| lease.kind == LeaseKind::Prefix)),
        ("subnet-id", some(lease.subnet)),
        ("state", some(state)),
        ("hw-address", unless_empty(Colons(lease.client.hardware()))),
        ("client-id", unless_empty(Colons(lease.client.id()))),
        ("iaid", some(lease.iaid).filter(|_| !F::IS_V4)),
        ("hostname", unless_empty(lease.client.hostname())),
        ("last-seen", time(lease.last_seen)),
        ("valid-lifetime", some(lease.valid_lifetime)),
    ]
}

/// A pool, and how full it is.
pub struct PoolUsage<'a, F: Family> {
    pub subnet: &'a Subnet<F>,
    pub kind: LeaseKind,
    pub pool: &'a Pool<F>,
    pub usage: Usage,
}

impl<'a, F: Protocol> PoolUsage<'a, F> {
    pub fn of(
        snapshot: &Snapshot<F>,
        subnet: &'a Subnet<F>,
        kind: LeaseKind,
    ) -> impl Iterator<Item = Self> + use<'a, F> {
        let pools = subnet.pools_for(kind).iter().zip(snapshot.usage_of(subnet, kind).1);
        pools.map(move |(pool, usage)| Self { subnet, kind, pool, usage })
    }

    pub fn all(snapshot: &'a Snapshot<F>) -> impl Iterator<Item = Self> {
        let of_subnet = |subnet| [LeaseKind::Address, LeaseKind::Prefix].map(|kind| Self::of(snapshot, subnet, kind));
        snapshot.config().subnets.iter().flat_map(of_subnet).flatten()
    }

    /// The three leaves that identify it come first.
    pub fn leaves(&self) -> Leaves {
        let Usage { total, assigned, declined } = self.usage;
        vec![
            ("subnet-id", some(self.subnet.id)),
            ("kind", some(kind_name(self.kind))),
            ("first-address", some(self.pool.range.first())),
            ("last-address", some(self.pool.range.last())),
            ("total", some(total)),
            ("assigned", some(assigned)),
            ("declined", some(declined)),
            ("utilization", Some(format!("{:.2}", 100.0 * assigned as f64 / total as f64))),
        ]
    }
}
