//! The commands of lease_cmds that find leases.

use std::collections::HashSet;
use std::ops::Bound;

use nestor_dhcp_core::store::LeaseFilter;
use nestor_dhcp_core::{Lease, Protocol};
use serde_json::{Value, json};

use super::{Call, Outcome, ip, lease_json};
use crate::Reply;
use crate::arguments::Arguments;
use crate::reply::Arguments::Leases;

pub fn at<F: Protocol>(addresses: impl IntoIterator<Item = F::Addr>) -> Option<LeaseFilter<F>> {
    Some(LeaseFilter { addresses: addresses.into_iter().collect(), ..LeaseFilter::default() })
}

fn of_hardware<F: Protocol>(call: &Call<'_, F>, hardware: Vec<u8>) -> Result<Vec<Lease<F>>, Reply> {
    call.refresh(Some(LeaseFilter { hardware: vec![hardware.clone()], ..LeaseFilter::default() }))?;
    Ok(call.service.server().leases_by_hardware(&hardware))
}

fn of_id<F: Protocol>(call: &Call<'_, F>, id: &[u8], iaid: u32) -> Result<Vec<Lease<F>>, Reply> {
    let addresses = call.service.server().leases_by_id(id, iaid).iter().map(|lease| lease.address).collect();
    call.refresh(Some(LeaseFilter { addresses, ids: vec![id.to_vec()], hardware: Vec::new() }))?;
    Ok(call.service.server().leases_by_id(id, iaid))
}

/// The one lease that the arguments name, by its address or by its client and subnet.
pub fn find<F: Protocol>(call: &Call<'_, F>, arguments: Arguments<'_>) -> Result<Option<Lease<F>>, Reply> {
    let (server, kind) = (call.service.server(), lease_json::kind::<F>(arguments)?);
    if let Some(address) = arguments.address("ip-address")? {
        call.refresh(at([address]))?;
        return Ok(server.lease(address).filter(|lease| lease.kind == kind));
    }
    if !arguments.has("identifier-type") {
        return Err(Reply::error("give \"ip-address\", or \"identifier-type\" with \"identifier\" and \"subnet-id\""));
    }
    let subnet: u32 = arguments.need("subnet-id")?;
    let leases = match arguments.need("identifier-type")? {
        "hw-address" if F::IS_V4 => of_hardware(call, arguments.need("identifier")?)?,
        name if name == lease_json::id_key::<F>() => {
            let iaid = if F::IS_V4 { 0 } else { arguments.get("iaid")?.unwrap_or(0) };
            of_id(call, &lease_json::identifier::<F>(arguments, "identifier")?, iaid)?
        }
        "address" => {
            arguments.address("identifier").ok().flatten().and_then(|it| server.lease(it)).into_iter().collect()
        }
        other => return Err(Reply::error(format_args!("{} leases cannot be found by {other:?}", F::NAME))),
    };
    Ok(leases.into_iter().find(|lease| lease.subnet.0 == subnet && lease.kind == kind))
}

pub fn get<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let lease = find(call, call.arguments)?.ok_or_else(|| Reply::empty("Lease not found."))?;
    Ok(Reply::done(format_args!("{} lease found.", ip::<F>())).with(lease_json::write(&lease)))
}

fn listing<F: Protocol>(leases: impl Iterator<Item = Lease<F>> + 'static) -> Outcome {
    Ok(Reply::of(Leases(ip::<F>(), Box::new(leases.map(|lease| lease_json::write(&lease))))))
}

/// Finds the addresses first, which is far quicker than going through all leases in order.
fn matching<F: Protocol>(call: &Call<'_, F>, test: impl Fn(&Lease<F>) -> bool + 'static) -> Outcome {
    call.refresh(None)?;
    let (server, mut addresses) = (call.service.server().clone(), Vec::new());
    server.for_each_lease(|lease| addresses.extend(test(lease).then_some(lease.address)));
    addresses.sort_unstable();
    listing(addresses.into_iter().filter_map(move |address| server.lease(address).filter(&test)))
}

pub fn get_all<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    if call.arguments.0.is_null() {
        call.refresh(None)?;
        return listing(call.service.server().walk(Bound::Unbounded));
    }
    let ids: Option<HashSet<_>> = call.arguments.need::<&Vec<Value>>("subnets")?.iter().map(Value::as_u64).collect();
    let ids = ids.ok_or_else(|| Reply::error("\"subnets\" takes a list of ids"))?;
    matching(call, move |lease| ids.contains(&lease.subnet.0.into()))
}

pub fn page<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    /// A larger page would have to be held in memory. The client asks for the next one anyway.
    const MOST: u32 = 100_000;
    let from = match call.arguments.need("from")? {
        "start" => call.refresh(None).map(|()| Bound::Unbounded)?,
        _ => Bound::Excluded(call.arguments.need_address("from")?),
    };
    let limit = call.arguments.positive("limit")?.min(MOST) as usize;
    let leases: Vec<_> = call.service.server().walk(from).take(limit).map(|it| lease_json::write(&it)).collect();
    let mut arguments = json!({"count": leases.len()});
    let reply = Reply::leases_found(ip::<F>(), leases.len());
    arguments["leases"] = leases.into();
    Ok(reply.with(arguments))
}

pub fn by_hostname<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let name = call.arguments.filled("hostname")?.to_owned();
    matching(call, move |lease| lease.client.hostname().eq_ignore_ascii_case(&name))
}

pub fn by_hardware<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    match call.arguments.need::<Vec<u8>>("hw-address")? {
        none if none.is_empty() => matching(call, |lease| lease.client.hardware().is_empty()),
        hardware => listing(of_hardware(call, hardware)?.into_iter()),
    }
}

pub fn by_id<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let id = lease_json::identifier::<F>(call.arguments, lease_json::id_key::<F>())?;
    match F::IS_V4 {
        true => listing(of_id(call, &id, 0)?.into_iter()),
        false => matching(call, move |lease| lease.client.id() == id),
    }
}
