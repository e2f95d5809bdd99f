//! Finds reservations in the checked configuration, so that a command need read only those from the JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;

use nestor_dhcp_core::config::{Hosts, IdentifierKind, ReservationKey};
use nestor_dhcp_core::store::HostFilter;
use nestor_dhcp_core::{Address, Config, Family, SubnetId};

/// What stands for the subnet of a global reservation.
pub const GLOBAL: SubnetId = SubnetId(0);

/// The reservations of one scope, or else of each.
fn scopes<F: Family>(config: &Config<F>, only: Option<SubnetId>) -> Vec<(SubnetId, &Hosts<F>)> {
    let global = (GLOBAL, &config.hosts);
    match only {
        Some(GLOBAL) => vec![global],
        Some(id) => config.subnets.by_id(id).map(|subnet| (id, &*subnet.hosts)).into_iter().collect(),
        None => config.subnets.iter().map(|subnet| (subnet.id, &*subnet.hosts)).chain([global]).collect(),
    }
}

/// The reservations in the subnet of `filter` that have its identifier, its address or its host name.
pub fn keys_passing<F: Family>(config: &Config<F>, filter: &HostFilter) -> BTreeSet<ReservationKey> {
    let address = filter.address.and_then(of_family::<F>);
    let mut keys = BTreeSet::new();
    for (id, hosts) in scopes(config, filter.subnet) {
        if let Some((kind, identifier)) = &filter.identifier {
            keys.extend(hosts.reservation_for(*kind, identifier).map(|found| found.key(id)));
        }
        if let Some(address) = address {
            keys.extend(hosts.reservations_of_address(address).map(|found| found.key(id)));
            keys.extend(hosts.reservations_of_prefix(address).map(|found| found.key(id)));
        }
        if let Some(name) = &filter.hostname {
            keys.extend(hosts.reservations_named(name).map(|found| found.key(id)));
        }
    }
    keys
}

fn of_family<F: Family>(address: IpAddr) -> Option<F::Addr> {
    match address {
        IpAddr::V4(address) if F::IS_V4 => Some(F::Addr::from_u128(address.to_u128())),
        IpAddr::V6(address) if !F::IS_V4 => Some(F::Addr::from_u128(address.to_u128())),
        _ => None,
    }
}

/// A reservation's place in the order of `reservation-get-page`. It is never 0.
pub fn page_number(subnet: SubnetId, kind: IdentifierKind, identifier: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    (subnet, kind, identifier).hash(&mut hasher);
    // Many clients keep a number in a double.
    (hasher.finish() >> 12) + 1
}

/// The `limit` reservations with the lowest page numbers above `from`, of one subnet or of all.
pub fn keys_after<F: Family>(
    config: &Config<F>,
    subnet: Option<SubnetId>,
    from: u64,
    limit: usize,
) -> BTreeMap<u64, ReservationKey> {
    let mut later = Vec::new();
    for (id, hosts) in scopes(config, subnet) {
        for reservation in hosts.reservations() {
            let number = page_number(id, reservation.host.kind, &reservation.host.identifier);
            if number > from {
                later.push((number, id, reservation));
            }
        }
    }
    if later.len() > limit {
        later.select_nth_unstable_by_key(limit, |(number, ..)| *number);
        later.truncate(limit);
    }
    later.into_iter().map(|(number, id, reservation)| (number, reservation.key(id))).collect()
}
