//! `statistic-*`, and the library stat_cmds.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use nestor_dhcp_core::{Protocol, Statistic, SubnetId};
use parking_lot::MutexGuard;

use super::{Call, Outcome};
use crate::Reply;
use crate::arguments::Arguments;
use crate::reply::Arguments::Text;
use crate::samples::{History, Limit, Samples, timestamp};

/// The present values of the statistic of this name, or of all. They are read under the lock, so that samples stay in order.
fn observe<'a, F: Protocol>(call: &Call<'a, F>, name: Option<&str>) -> (Vec<Statistic>, MutexGuard<'a, Samples>) {
    let (server, mut samples) = (call.service.server(), call.memory.samples.lock());
    let subnet = |name: &str| Some(SubnetId(name.strip_prefix("subnet[")?.split(']').next()?.parse().ok()?));
    let mut statistics = match name {
        Some(name) => server.statistics_of(&call.snapshot, subnet(name)),
        None => server.statistics(&call.snapshot),
    };
    statistics.retain(|it| name.is_none_or(|name| it.name == name));
    samples.observe(&statistics, &call.settings, name.is_none());
    (statistics, samples)
}

fn show<F: Protocol>(call: &Call<'_, F>, name: Option<&str>) -> Outcome {
    let (statistics, mut samples) = observe(call, name);
    // Exporters complain of names that they do not know, so Nestor's own appear only once they have counted something.
    let is_own = |it: &Statistic| it.name.contains("-drop-") || it.name.ends_with("ignored-options");
    let shown = statistics.iter().filter(|it| name.is_some() || it.value > 0 || !is_own(it));
    Ok(Reply::of(Text(samples.text(shown.map(|it| it.name.as_str())))))
}

pub fn get<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    show(call, Some(call.arguments.need("name")?))
}

pub fn get_all<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    show(call, None)
}

/// Does something to the statistic that the arguments name, which must exist.
fn to_one<F: Protocol>(call: &Call<'_, F>, done: &str, act: impl FnOnce(&Statistic, &mut History)) -> Outcome {
    let name = call.arguments.need("name")?;
    let (statistics, mut samples) = observe(call, Some(name));
    let found = statistics.first().zip(samples.get(name));
    found
        .map(|(statistic, history)| act(statistic, history))
        .ok_or_else(|| Reply::error(format_args!("there is no statistic {name:?}")))?;
    Ok(Reply::done(format_args!("Statistic '{name}' {done}.")))
}

fn clear_one<F: Protocol>(call: &Call<'_, F>, done: &str, is_removed: bool) -> Outcome {
    to_one(call, done, |statistic, history| {
        call.service.server().reset_statistics(&call.snapshot, |name, _| name == statistic.name);
        history.restart(statistic);
        history.is_removed = is_removed;
    })
}

fn clear_all<F: Protocol>(call: &Call<'_, F>, is_removed: bool) {
    let (statistics, mut samples) = observe(call, None);
    call.service.server().reset_statistics(&call.snapshot, |_, _| true);
    for statistic in &statistics {
        if let Some(history) = samples.get(&statistic.name) {
            history.restart(statistic);
            history.is_removed = is_removed;
        }
    }
}

pub fn reset<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    clear_one(call, "reset", false)
}

pub fn remove<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    clear_one(call, "removed", true)
}

pub fn reset_all<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    clear_all(call, false);
    Ok(Reply::done("All statistics reset to neutral values."))
}

pub fn remove_all<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    clear_all(call, true);
    Ok(Reply::done("All statistics removed."))
}

fn age(arguments: Arguments<'_>) -> Result<Limit, Reply> {
    Ok(Limit::Age(Duration::from_secs(arguments.need::<u32>("duration")?.into())))
}

fn count(arguments: Arguments<'_>) -> Result<Limit, Reply> {
    Ok(Limit::Count(arguments.positive("max-samples")? as usize))
}

pub fn limit_age<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let limit = age(call.arguments)?;
    to_one(call, "duration limit is set", |_, history| history.limit = Some(limit))
}

pub fn limit_count<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let limit = count(call.arguments)?;
    to_one(call, "count limit is set", |_, history| history.limit = Some(limit))
}

pub fn limit_all_ages<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    call.memory.samples.lock().limit_all(age(call.arguments)?, &call.settings);
    Ok(Reply::done("All statistics duration limit are set."))
}

pub fn limit_all_counts<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    call.memory.samples.lock().limit_all(count(call.arguments)?, &call.settings);
    Ok(Reply::done("All statistics count limit are set."))
}

pub fn of_leases<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    call.refresh(None)?;
    let (ids, scope) = match (call.arguments.has("subnet-id"), call.arguments.get::<Arguments<'_>>("subnet-range")?) {
        (true, Some(_)) => return Err(Reply::error("give \"subnet-id\" or \"subnet-range\", not both")),
        (true, None) => call.arguments.positive("subnet-id").map(|id| (id..=id, format!("subnet-id={id}")))?,
        (false, Some(range)) => {
            let (first, last) = (range.positive("first-subnet-id")?, range.positive("last-subnet-id")?);
            (first..=last, format!("subnets {first} through {last}"))
        }
        (false, None) => (0..=u32::MAX, "all subnets".to_owned()),
    };
    if ids.is_empty() {
        return Err(Reply::error("\"last-subnet-id\" is below \"first-subnet-id\""));
    }
    let unit = if F::IS_V4 { "addresses" } else { "nas" };
    let of_unit = |unit| ["total", "cumulative-assigned", "assigned"].map(|what| format!("{what}-{unit}"));
    let mut columns = [&of_unit(unit)[..], &["declined-addresses".to_owned()]].concat();
    columns.extend(of_unit("pds").into_iter().filter(|_| !F::IS_V4));
    let row = |id: SubnetId| {
        let statistics = call.service.server().statistics_of(&call.snapshot, Some(id));
        let mut values: HashMap<_, _> =
            statistics.iter().filter_map(|it| Some((it.name.split_once('.')?.1, it.value))).collect();
        // Unlike the statistic, this column leaves out the declined addresses.
        let declined = values.get("declined-addresses").copied().unwrap_or(0);
        values.entry(&columns[2]).and_modify(|assigned| *assigned = assigned.saturating_sub(declined));
        let cells = columns.iter().map(|name| format!(", {}", values.get(name.as_str()).unwrap_or(&0)));
        format!("[ {id}{} ]", cells.collect::<String>())
    };
    let subnets = call.snapshot.config().subnets.iter().map(|subnet| subnet.id);
    let rows: Vec<_> = subnets.filter(|id| ids.contains(&id.0)).map(row).collect();
    let name = format!("stat-lease{}-get[{scope}]", F::DIGIT);
    if rows.is_empty() {
        return Ok(Reply::empty(format_args!("{name}: no matching data")).with(serde_json::json!({})));
    }
    let (columns, time) = (columns.join("\", \""), timestamp(SystemTime::now()));
    let set = format!(
        "\"columns\": [ \"subnet-id\", \"{columns}\" ], \"rows\": [ {} ], \"timestamp\": \"{time}\"",
        rows.join(", ")
    );
    Ok(Reply::done(format_args!("{name}: {} rows found", rows.len()))
        .with(Text(format!("{{ \"result-set\": {{ {set} }} }}"))))
}
