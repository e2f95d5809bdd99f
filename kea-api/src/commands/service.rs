//! The state of a DHCP service: showing it, disabling it, and reclaiming leases.

use nestor_dhcp_core::{Protocol, Timestamp};
use serde_json::{Value, json};

use super::{Call, Context, Outcome, now};
use crate::{Reply, Section, holds};

/// How many leases are reclaimed under one lock.
const STEP: usize = 1024;

pub fn status(context: &Context<'_>) -> Outcome {
    let Context { daemon, memory, config, .. } = context;
    let [uptime, reload] = [memory.started, *memory.configured.lock()].map(|since| since.elapsed().as_secs());
    let mut status = json!({"pid": std::process::id(), "uptime": uptime, "reload": reload});
    let (troubles, workers) = match context.section {
        Section::Dhcp4 => (daemon.v4().troubles(), daemon.v4().workers()),
        Section::Dhcp6 => (daemon.v6().troubles(), daemon.v6().workers()),
        Section::Agent => return Ok(Reply::of(status)),
    };
    status["dhcp-state"] = memory.holds.lock().status(now());
    status["sockets"] = match troubles.is_empty() {
        true => json!({"status": "ready"}),
        false => json!({"status": "retrying", "errors": troubles}),
    };
    if context.section == Section::Dhcp6 {
        // Those are for bulk leasequery.
        status["extended-info-tables"] = false.into();
    }
    let threading = &config["multi-threading"];
    let is_threaded = threading["enable-multi-threading"] != false;
    status["multi-threading-enabled"] = is_threaded.into();
    if is_threaded {
        status["thread-pool-size"] = workers.into();
        status["packet-queue-size"] = threading.get("packet-queue-size").cloned().unwrap_or(64.into());
        // Workers read from the sockets themselves, so no packet is ever in such a queue.
        status["packet-queue-statistics"] = json!([0.0, 0.0, 0.0]);
    }
    Ok(Reply::of(status))
}

pub fn server_tag<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    Ok(Reply::of(json!({"server-tag": call.config.get("server-tag").cloned().unwrap_or(Value::from(""))})))
}

fn hold<F: Protocol>(call: &Call<'_, F>, until: Option<Timestamp>) -> Result<(), Reply> {
    let origin = match (call.arguments.get("origin-id")?, call.arguments.get("origin")?) {
        (Some(id), _) => id,
        (None, None | Some("user")) => holds::USER,
        (None, Some("ha-partner")) => holds::PARTNER,
        (None, Some(_)) => return Err(Reply::error("\"origin\" takes \"user\" or \"ha-partner\"")),
    };
    let mut holds = call.memory.holds.lock();
    call.service.server().disable_until(holds.set(origin, until));
    Ok(())
}

pub fn disable<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let period = call.arguments.has("max-period").then(|| call.arguments.positive("max-period")).transpose()?;
    // The second that has begun does not count.
    hold(call, Some(Timestamp(period.map_or(u32::MAX, |period| (now().0 + 1).saturating_add(period)))))?;
    let period = period.map(|period| format!(" for {period} seconds")).unwrap_or_default();
    Ok(Reply::done(format_args!("{} service disabled{period}", F::NAME)))
}

pub fn enable<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    hold(call, None).map(|()| Reply::done("DHCP service successfully enabled"))
}

pub fn reclaim<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (removes, server, now) = (call.arguments.need("remove")?, call.service.server(), now());
    while server.reclaim_or_remove(&call.snapshot, now, STEP, removes, &mut call.journal()) == STEP {}
    call.stored(Reply::done("Reclamation of expired leases is complete."))
}
