//! The commands of lease_cmds that change leases. Each replies once its change is stored.

use nestor_dhcp_core::hook::result::{CONFLICT, ERROR};
use nestor_dhcp_core::{Lease, LeaseKind, Protocol};
use serde_json::{Map, Value, json};

use super::lease_reading::{at, find};
use super::{Call, Outcome, ip, lease_json};
use crate::Reply;
use crate::arguments::Arguments;

/// Stores a lease if `agrees` to whether its address has one, and gives that.
fn store<F: Protocol>(
    call: &Call<'_, F>,
    lease: Lease<F>,
    agrees: impl Fn(bool) -> Result<(), String>,
) -> Result<bool, Reply> {
    let (prefix, mut verdict) = (lease.prefix(), Ok(false));
    call.service.server().put_if(lease, &mut *call.journal(), |present, has_room| {
        let fits = if has_room { Ok(present.is_some()) } else { Err(format!("{prefix} overlaps another lease")) };
        verdict = agrees(present.is_some()).and(fits);
        verdict.is_ok()
    });
    verdict.map_err(|text| Reply::new(CONFLICT, text))
}

pub fn add<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let lease = lease_json::read(call.arguments, call.snapshot.config())?;
    call.refresh(at([lease.address]))?;
    let text = match lease.kind {
        LeaseKind::Prefix => format!("Lease for prefix {}, subnet-id {} added.", lease.prefix(), lease.subnet),
        _ => format!("Lease for address {}, subnet-id {} added.", lease.address, lease.subnet),
    };
    store(call, lease, |exists| if exists { Err(format!("{} lease already exists.", ip::<F>())) } else { Ok(()) })?;
    call.stored(Reply::done(text))
}

pub fn update<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let lease = lease_json::read(call.arguments, call.snapshot.config())?;
    call.refresh(at([lease.address]))?;
    let (creates, address) = (call.arguments.get("force-create")?.unwrap_or(false), lease.address);
    let absent = || format!("there is no lease on {address}; \"force-create\" would add it");
    let existed = store(call, lease, |exists| if exists || creates { Ok(()) } else { Err(absent()) })?;
    call.stored(Reply::done(format_args!("{} lease {}.", ip::<F>(), if existed { "updated" } else { "added" })))
}

/// Deletes the lease unless another client has got it meanwhile.
fn remove<F: Protocol>(call: &Call<'_, F>, lease: Option<Lease<F>>) -> bool {
    lease.is_some_and(|lease| {
        let is_same =
            |now: &Lease<F>| (now.client.id(), now.client.hardware()) == (lease.client.id(), lease.client.hardware());
        call.service.server().delete_if(lease.address, &mut *call.journal(), is_same)
    })
}

pub fn delete<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (updates_dns, lease) = (call.arguments.get("update-ddns")? == Some(true), find(call, call.arguments)?);
    if !remove(call, lease.clone()) {
        return Err(Reply::empty(format_args!("{} lease not found.", ip::<F>())));
    }
    let reply = call.stored(Reply::done(format_args!("{} lease deleted.", ip::<F>())))?;
    lease.filter(|_| updates_dns).map(|lease| call.service.update_dns(&lease, false));
    Ok(reply)
}

pub fn wipe<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let ids: Vec<u32> = match call.arguments.get("subnet-id")? {
        None | Some(0) => call.snapshot.config().subnets.iter().map(|subnet| subnet.id.0).collect(),
        Some(id) => vec![id],
    };
    call.refresh(None)?;
    let (server, mut addresses) = (call.service.server(), Vec::new());
    let is_chosen = |lease: &Lease<F>| ids.binary_search(&lease.subnet.0).is_ok();
    server.for_each_lease(|lease| addresses.extend(is_chosen(lease).then_some(lease.address)));
    let mut count = 0;
    // Stored in steps, since workers stop while the journal is full.
    for step in addresses.chunks(4096) {
        count += step.iter().filter(|address| server.delete_if(**address, &mut *call.journal(), is_chosen)).count();
        call.stored(Reply::done(""))?;
    }
    let ids: String = ids.iter().map(|id| format!(" {id}")).collect();
    Ok(Reply::counted(count, format_args!("Deleted {count} {} lease(s) from subnet(s){ids}", ip::<F>())))
}

pub fn bulk_apply<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let [deleted, stored] = ["deleted-leases", "leases"].map(|key| call.arguments.get::<&Vec<Value>>(key));
    let (deleted, stored) = (deleted?, stored?);
    if deleted.is_none() && stored.is_none() {
        return Err(Reply::error("give \"leases\", \"deleted-leases\" or both"));
    }
    // All is read before anything changes.
    let found = |entry| Ok((entry, lease_json::kind::<F>(Arguments(entry))?, find(call, Arguments(entry))?));
    let deleted = deleted.into_iter().flatten().map(found).collect::<Result<Vec<_>, Reply>>()?;
    let read = |entry| lease_json::read(Arguments(entry), call.snapshot.config()).map(|lease| (entry, lease));
    let stored = stored.into_iter().flatten().map(read).collect::<Result<Vec<_>, _>>();
    let stored = stored.map_err(|reply| Reply { result: ERROR, ..reply })?;
    call.refresh(at(stored.iter().map(|(_, lease)| lease.address)))?;

    let (mut count, mut failures) = (0, Map::new());
    let mut note = |key: &str, entry: &Value, kind, outcome: Result<(), Reply>| match outcome {
        Ok(()) => count += 1,
        Err(reply) => {
            let mut failure =
                json!({"type": lease_json::kind_name(kind), "result": reply.result, "error-message": reply.text});
            match entry.get("ip-address") {
                Some(address) => failure["ip-address"] = address.clone(),
                None => failure["duid"] = entry["identifier"].clone(),
            }
            failures
                .entry(key)
                .or_insert(json!([]))
                .as_array_mut()
                .into_iter()
                .for_each(|list| list.push(failure.clone()));
        }
    };
    for (entry, kind, lease) in deleted {
        note(
            "failed-deleted-leases",
            entry,
            kind,
            remove(call, lease).then_some(()).ok_or_else(|| Reply::empty("lease not found")),
        );
    }
    for (entry, lease) in stored {
        note("failed-leases", entry, lease.kind, store(call, lease, |_| Ok(())).map(drop));
    }
    let reply = Reply::counted(count, format_args!("Bulk apply of {count} {} leases completed.", ip::<F>()));
    call.stored(if failures.is_empty() { reply } else { reply.with(Value::Object(failures)) })
}

pub fn write<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    call.refresh(None)?;
    let path = call.daemon.write_leases(call.section, call.arguments.filled("filename")?).map_err(Reply::error)?;
    Ok(Reply::done(format_args!("{} lease database into '{}'.", ip::<F>(), path.display())))
}
