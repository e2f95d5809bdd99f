//! `libdhcp_perfmon.so`: how long packets take between the stages of their way.

mod durations;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nestor_dhcp_core::hook::result::{EMPTY, SUCCESS};
use nestor_dhcp_core::hook::{Context, Hook, Node, Opener, Reads, Setup, Step, failure, reply};
use nestor_dhcp_core::{Protocol, SubnetId};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tracing::{Level, debug, enabled};

use self::durations::{Alarm, Durations, Key, TOTAL};
use crate::support::wire::{message_name, v4, v6};

const EVENTS: [&str; 4] = ["socket_received", "buffer_read", "process_started", "process_completed"];
const SWITCHES: [&str; 2] = ["enable-monitoring", "stats-mgr-reporting"];

struct Perfmon<F> {
    switches: [AtomicBool; 2],
    durations: Mutex<Durations<F>>,
}

struct Started(Instant);

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS);
    let node =
        setup.parameters.only(&[&SWITCHES[..], &["interval-width-secs", "alarm-report-secs", "alarms"]].concat());
    let switches = SWITCHES.map(|key| AtomicBool::new(node.read(key).unwrap_or(key == SWITCHES[1])));
    let seconds = [node.positive("interval-width-secs").unwrap_or(60), node.read("alarm-report-secs").unwrap_or(300)];
    let [interval, reminder] = seconds.map(|seconds| Duration::from_secs(seconds.into()));
    let alarms = node.entries("alarms").iter().filter_map(alarm::<F>).collect();
    let durations = Mutex::new(Durations::new(interval, reminder, alarms));
    let key = node.value().to_string();
    Some(Box::new(|environment| Ok(environment.keep(key, || Ok(Arc::new(Perfmon::<F> { switches, durations })))?)))
}

fn alarm<F: Protocol>(node: &Node<'_>) -> Option<(Key, Alarm)> {
    let key = node.only(&["duration-key", "enable-alarm", "high-water-ms", "low-water-ms"]).required("duration-key")?;
    key.only(&["query-type", "response-type", "start-event", "stop-event", "subnet-id"]);
    let last = if F::IS_V4 { v4::INFORM } else { v6::INFORMATION_REQUEST };
    let kinds: Vec<_> = (0..=last).map(|kind| (message_name::<F>(kind), kind)).collect();
    let [query, response] =
        ["query-type", "response-type"].map(|name| key.required(name).and(key.choice(name, &kinds)));
    let [start, stop] = ["start-event", "stop-event"].map(|name| key.need::<&str>(name));
    let named = [start?, stop?];
    let [high, low] = ["high-water-ms", "low-water-ms"].map(|name| node.required(name).and(node.positive(name)));
    if low? >= high? {
        node.section("low-water-ms").error("\"low-water-ms\" must be below \"high-water-ms\"");
    }
    let stages = EVENTS.windows(2).map(|pair| [pair[0], pair[1]]).chain([TOTAL]);
    let Some(events) = stages.clone().find(|stage| *stage == named) else {
        key.warn(format!("this alarm can never go off; the stages are {:?}", stages.collect::<Vec<_>>()));
        return None;
    };
    let key = Key { kinds: [query?, response?], events, subnet: SubnetId(key.read("subnet-id").unwrap_or(0)) };
    (node.read("enable-alarm") != Some(false)).then_some((key, Alarm::new(low?, high?)))
}

impl<F: Protocol> Perfmon<F> {
    fn control(&self, arguments: &Value) -> Result<Value, String> {
        let wanted = flags(arguments, SWITCHES)?;
        self.switches
            .iter()
            .zip(wanted)
            .for_each(|(switch, on)| on.into_iter().for_each(|on| switch.store(on, Relaxed)));
        let [monitors, reports] = self.switches.each_ref().map(|switch| switch.load(Relaxed));
        Ok(reply(SUCCESS, "perfmon-control success", Some(json!({SWITCHES[0]: monitors, SWITCHES[1]: reports}))))
    }

    fn list(&self, arguments: &Value) -> Result<Value, String> {
        let [is_table] = flags(arguments, ["result-set-format"])?;
        let (count, listing) = self.durations.lock().list(is_table == Some(true));
        Ok(reply(
            if count == 0 { EMPTY } else { SUCCESS },
            format!("perfmon-get-all-durations: {count} found"),
            Some(listing),
        ))
    }
}

fn flags<const N: usize>(arguments: &Value, keys: [&str; N]) -> Result<[Option<bool>; N], String> {
    match arguments
        .as_object()
        .into_iter()
        .flatten()
        .find(|(key, value)| !keys.contains(&key.as_str()) || !value.is_boolean())
    {
        Some((key, _)) => Err(format!("{key:?} is wrong: the arguments are {keys:?}, each true or false")),
        None => Ok(keys.map(|key| arguments[key].as_bool())),
    }
}

impl<F: Protocol> Hook<F> for Perfmon<F> {
    fn wants_arrival_times(&self) -> bool {
        true
    }

    fn receive(&self, context: &mut Context<'_, F>) -> Step<F> {
        if context.note::<Started>().is_none() {
            context.keep(Started(Instant::now()));
        }
        Step::Continue
    }

    fn reply(&self, context: &mut Context<'_, F>) {
        let (Some(&Started(started)), Some(reply)) = (context.note(), context.reply()) else { return };
        let [received, read] = context.arrival_times().unwrap_or([started; 2]);
        let times = [received, read, started, Instant::now()];
        let response = if F::IS_V4 { reply.message.get(53) } else { Some(&reply.message.header[..]) };
        let kinds = [context.query.kind(), response.and_then(<[u8]>::first).copied().unwrap_or(0)];
        if enabled!(Level::DEBUG) {
            let events = EVENTS
                .iter()
                .zip(times)
                .map(|(event, time)| format!("+{} us : {event}", (time - received).as_micros()));
            let (digit, id) = (F::DIGIT, context.query.transaction());
            debug!(
                "PERFMON_DHCP{digit}_PKT_EVENTS query: tid={id:#x} events=[{}]",
                events.collect::<Vec<_>>().join(", ")
            );
        }
        if self.switches[0].load(Relaxed) {
            let stages = (0..3).map(|at| ([EVENTS[at], EVENTS[at + 1]], times[at + 1] - times[at]));
            let (mut durations, reports) = (self.durations.lock(), self.switches[1].load(Relaxed));
            for (events, time) in stages.chain([(TOTAL, times[3] - received)]) {
                for subnet in context.subnet.map(|subnet| subnet.id).into_iter().chain([SubnetId(0)]) {
                    durations.add(Key { kinds, events, subnet }, time, times[3], reports);
                }
            }
        }
    }

    fn command(&self, name: &str, arguments: &Value) -> Option<Value> {
        let outcome = match name {
            "perfmon-control" => self.control(arguments),
            "perfmon-get-all-durations" => self.list(arguments),
            _ => return None,
        };
        Some(outcome.unwrap_or_else(failure))
    }

    fn gauges(&self) -> Vec<(String, u64)> {
        self.durations.lock().statistics()
    }
}
