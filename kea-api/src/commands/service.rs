//! The state of a DHCP service: showing it, disabling it, and reclaiming leases.

use std::ops::Range;

use nestor_dhcp_core::{Origin, Protocol, Timestamp};
use serde_json::{Value, json};

use super::{Call, Context, Outcome};
use crate::{Reply, Section, Service};

pub fn status(context: &Context<'_>) -> Outcome {
    let Context { daemon, memory, settings, .. } = context;
    let [uptime, reload] = [memory.started, *memory.configured.lock()].map(|since| since.elapsed().as_secs());
    let mut status = json!({"pid": std::process::id(), "uptime": uptime, "reload": reload});
    match context.section {
        Section::Dhcp4 => add_service(&mut status, daemon.v4(), settings),
        Section::Dhcp6 => add_service(&mut status, daemon.v6(), settings),
        Section::Agent | Section::Ddns => {}
    }
    Ok(Reply::of(status))
}

fn add_service<F: Protocol>(status: &mut Value, service: &dyn Service<F>, settings: &Value) {
    let (troubles, workers, holders) =
        (service.troubles(), service.workers(), service.server().holders(Timestamp::now()));
    let within =
        |origins: Range<Origin>| holders.iter().filter(|it| origins.contains(it)).map(|it| it.0).collect::<Vec<_>>();
    status["dhcp-state"] = json!({
        "disabled-by-user": !within(Origin(0)..Origin::LOCAL).is_empty(),
        "disabled-by-local-command": within(Origin::LOCAL..Origin::PARTNER),
        "disabled-by-remote-command": within(Origin::PARTNER..Origin::DATABASE),
        "disabled-by-db-connection": within(Origin::DATABASE..Origin(u32::MAX)),
        "globally-disabled": !holders.is_empty(),
    });
    status["sockets"] = match troubles.is_empty() {
        true => json!({"status": "ready"}),
        false => json!({"status": "retrying", "errors": troubles}),
    };
    if !F::IS_V4 {
        // Those are for bulk leasequery.
        status["extended-info-tables"] = false.into();
    }
    let threading = &settings["multi-threading"];
    let is_threaded = threading["enable-multi-threading"] != false;
    status["multi-threading-enabled"] = is_threaded.into();
    if is_threaded {
        status["thread-pool-size"] = workers.into();
        status["packet-queue-size"] = threading.get("packet-queue-size").cloned().unwrap_or(64.into());
        // Workers read from the sockets themselves, so no packet is ever in such a queue.
        status["packet-queue-statistics"] = json!([0.0, 0.0, 0.0]);
    }
    service.snapshot().hooks().iter().for_each(|hook| hook.status(status));
}

pub fn server_tag<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    Ok(Reply::of(json!({"server-tag": call.settings.get("server-tag").cloned().unwrap_or(Value::from(""))})))
}

fn hold<F: Protocol>(call: &Call<'_, F>, until: Option<Timestamp>) -> Result<(), Reply> {
    let origin = match (call.arguments.get("origin-id")?, call.arguments.get("origin")?) {
        (Some(id), _) => Origin(id),
        (None, None | Some("user")) => Origin::USER,
        (None, Some("ha-partner")) => Origin::PARTNER,
        (None, Some(_)) => return Err(Reply::error("\"origin\" takes \"user\" or \"ha-partner\"")),
    };
    call.service.server().hold(origin, until);
    Ok(())
}

pub fn disable<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let period = call.arguments.has("max-period").then(|| call.arguments.positive("max-period")).transpose()?;
    // The second that has begun does not count.
    hold(call, Some(Timestamp(period.map_or(u32::MAX, |period| (Timestamp::now().0 + 1).saturating_add(period)))))?;
    let period = period.map(|period| format!(" for {period} seconds")).unwrap_or_default();
    Ok(Reply::done(format_args!("{} service disabled{period}", F::NAME)))
}

pub fn enable<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    hold(call, None).map(|()| Reply::done("DHCP service successfully enabled"))
}

pub fn reclaim<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let reclaimed = call.service.reclaim(call.arguments.need("remove")?);
    reclaimed.map_err(|error| Reply::error(format_args!("the change is not stored: {error}")))?;
    Ok(Reply::done("Reclamation of expired leases is complete."))
}
