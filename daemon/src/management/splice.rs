//! Completes a sketch, which is Kea JSON whose unchanged subnets have only their ids, from the JSON that is served.
//!
//! Reservations are the bulk of a large configuration, so they are not copied, but moved once the commit is certain.

use std::collections::{HashMap, HashSet};

use nestor_dhcp_core::SubnetId;
use nestor_translator::Server;
use serde_json::Value;

const NETWORKS: &str = "shared-networks";
const RESERVATIONS: &str = "reservations";

/// Gives each unchanged subnet all but its reservations, for which an empty list keeps the place. Yields their ids.
pub fn fill_subnets(sketch: &mut Value, served: &Value, server: Server) -> Option<HashSet<SubnetId>> {
    let scopes = served[NETWORKS].as_array().into_iter().flatten().chain([served]);
    let subnets = scopes.filter_map(|scope| scope[server.subnets()].as_array()).flatten();
    let old: HashMap<_, _> = subnets.filter_map(|subnet| Some((id(subnet)?, subnet.as_object()?))).collect();
    let mut kept = HashSet::with_capacity(old.len());
    for stub in subnets_mut(sketch, server).into_iter().filter(|subnet| subnet.get("subnet").is_none()) {
        let id = id(stub)?;
        let copy = |(key, value): (&String, &Value)| {
            (key.clone(), if key == RESERVATIONS { Value::Array(Vec::new()) } else { value.clone() })
        };
        *stub = Value::Object(old.get(&id)?.iter().map(copy).collect());
        kept.insert(id);
    }
    Some(kept)
}

/// Moves the reservations that [`fill_subnets`] left out.
pub fn move_reservations(served: &mut Value, sketch: &mut Value, kept: &HashSet<SubnetId>, server: Server) {
    fn reservations(subnet: &mut Value) -> Option<(SubnetId, &mut Value)> {
        Some((id(subnet)?, subnet.get_mut(RESERVATIONS)?))
    }
    let mut old: HashMap<_, _> = subnets_mut(served, server).into_iter().filter_map(reservations).collect();
    for (id, place) in subnets_mut(sketch, server).into_iter().filter_map(reservations) {
        if let Some(list) = old.remove(&id).filter(|_| kept.contains(&id)) {
            *place = list.take();
        }
    }
}

fn id(subnet: &Value) -> Option<SubnetId> {
    subnet["id"].as_u64()?.try_into().ok().map(SubnetId)
}

fn subnets_mut(scope: &mut Value, server: Server) -> Vec<&mut Value> {
    let mut subnets = Vec::new();
    for (key, value) in scope.as_object_mut().into_iter().flatten() {
        let entries = value.as_array_mut().into_iter().flatten();
        if key == server.subnets() {
            subnets.extend(entries);
        } else if key == NETWORKS {
            subnets.extend(entries.flat_map(|network| subnets_mut(network, server)));
        }
    }
    subnets
}
