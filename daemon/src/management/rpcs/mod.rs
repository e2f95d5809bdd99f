//! The RPCs and actions of nestor-dhcp and the IETF models.

mod explain;
mod leases;
mod preview;
mod statistics;

use std::sync::Arc;

use anyhow::Result;
use nestor_datastore::{Connection, Refusal, RpcCall, Subscription};
use yang5::data::DataNodeRef;

use super::servers::Servers;

/// One call. The output goes under `reply`.
struct Call<'a, 'r> {
    connection: &'a Connection,
    servers: &'a Servers,
    request: &'a RpcCall<'a>,
    reply: DataNodeRef<'r>,
}

type Handler = fn(Call<'_, '_>) -> Result<(), Refusal>;

const HANDLERS: &[(&str, Handler)] = &[
    ("/nestor-dhcp:get-statistics", statistics::get),
    ("/nestor-dhcp:reset-statistics", statistics::reset),
    ("/nestor-dhcp:get-leases", leases::get),
    ("/nestor-dhcp:delete-lease", leases::delete),
    ("/nestor-dhcp:take-handover", leases::take_handover),
    ("/nestor-dhcp:preview-candidate", preview::run),
    ("/ietf-dhcp:dhcp/server/packet-statistics/clean-statistics", statistics::clean_interface),
    ("/ietf-dhcpv6-server:delete-address-lease", leases::delete_ietf),
    ("/ietf-dhcpv6-server:delete-prefix-lease", leases::delete_ietf),
];

pub fn subscribe(connection: &Connection, servers: &Arc<Servers>) -> Result<Vec<Subscription>> {
    let subscribe = |&(path, handler): &(&str, Handler)| {
        let (own, servers) = (connection.clone(), Arc::clone(servers));
        Ok(connection.subscribe_rpc(path, move |request, output| {
            let Some(reply) = output.reference() else { return Ok(()) };
            handler(Call { connection: &own, servers: &servers, request, reply })
        })?)
    };
    HANDLERS.iter().map(subscribe).chain([explain::subscribe(connection, servers)]).collect()
}

fn invalid(message: impl Into<String>) -> Refusal {
    Refusal::new(message).tagged("invalid-value")
}
