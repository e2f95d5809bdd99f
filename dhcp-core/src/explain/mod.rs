//! What a described client would be offered, and why. Its first packet is built, and put through the real exchange with
//! a trace, in a way that changes nothing.

mod arrival;
mod client;
mod leases;
mod obstacles;
mod options;
mod packet;
mod places;
mod report;

use std::cell::RefCell;

use serde_json::{Value, json};

pub use arrival::HostInterface;
pub use client::Description;

use self::arrival::Arrival;
use self::places::Places;
use self::report::Report;
use crate::diagnostic::JsonPath;
use crate::exchange::{DropReason, Found, Halt, Hooked, Protocol, Scopes, Scratch, Visit};
use crate::grammar::{Findings, Node};
use crate::hook::Errand;
use crate::lease::{LeaseChange, Timestamp};
use crate::option::Definitions;
use crate::server::{PacketCounters, Snapshot};

/// What a client is explained against.
pub struct Setting<'a, F: Protocol> {
    /// The configuration, with the leases.
    pub snapshot: &'a Snapshot<F>,
    /// The Kea JSON that the configuration was built from.
    pub json: &'a Value,
    /// What to call a place in that JSON.
    pub locate: &'a dyn Fn(&JsonPath) -> String,
    /// The host's interfaces, if they are known.
    pub host: Option<&'a [HostInterface]>,
    /// The time.
    pub now: Timestamp,
}

/// The explanation, in the shape of the output of nestor-dhcp's RPC `explain`; or what is wrong with the description.
pub fn explain<F: Protocol>(setting: &Setting<'_, F>, client: &Description) -> Result<Value, String> {
    let findings = Findings::default();
    let root = Node::root(setting.json, &findings);
    let definitions = Definitions::read::<F>(&root, None);
    let packet = packet::build::<F>(client, &definitions)?;
    let snapshot = setting.snapshot.for_rehearsal();
    let places = Places { root, config: snapshot.config(), locate: setting.locate };
    let arrival = Arrival::choose(&snapshot.config().interfaces, setting.host, client, packet.is_relayed)?;
    if let Some(reason) = &arrival.deafness {
        let source = places.name(&places.root.section("interfaces-config"));
        let dropped = json!({"reason": "not-listening", "text": reason, "source": source});
        return Ok(pruned(json!({"interface": arrival.name, "dropped": dropped})));
    }

    let (counters, mut scratch, mut reply) = (PacketCounters::default(), Scratch::new(0), Vec::new());
    let (mut journal, mut notify) = (|_: LeaseChange<'_, F>| {}, drop);
    let (datagram, mut errand, found) = (arrival.datagram(&packet), Errand::default(), Found::default());
    let mut visit = Visit::new(&snapshot, &counters, setting.now, &mut journal, &mut notify, &mut scratch);
    visit.trace = Some(Box::default());
    visit.hooked = Some(Hooked { errand: &mut errand, datagram: &datagram, found: &found });
    let served = F::serve(&mut visit, &datagram, &mut reply).map_err(|halt| match halt {
        Halt::Drop(reason) => reason,
        Halt::Wait | Halt::Answered(_) => DropReason::Hook,
    });
    let trace = visit.trace.take().map(|trace| RefCell::into_inner(*trace)).unwrap_or_default();
    let scopes = Scopes::new(&visit, trace.host, trace.subnet, &trace.pools);
    let report = Report {
        places: &places,
        definitions: &definitions,
        arrival: &arrival,
        packet: &packet,
        trace: &trace,
        classes: &visit.scratch.classes,
        scopes,
        reply: &reply,
    };
    Ok(pruned(report.write(served.map(|sent| sent.map(|sent| F::message(sent.kind).name)))))
}

/// Without nulls and empty lists, which YANG data does not have.
fn pruned(value: Value) -> Value {
    let is_present = |value: &Value| !value.is_null() && value.as_array().is_none_or(|list| !list.is_empty());
    match value {
        Value::Array(list) => list.into_iter().map(pruned).collect(),
        Value::Object(members) => {
            members.into_iter().filter(|it| is_present(&it.1)).map(|(key, it)| (key, pruned(it))).collect()
        }
        leaf => leaf,
    }
}
