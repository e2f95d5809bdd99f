//! Times summed over intervals, and the alarms on their means.

use std::collections::{BTreeMap, HashMap};
use std::marker::PhantomData;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use nestor_dhcp_core::{Family, SubnetId};
use serde_json::{Value, json};
use tracing::{info, warn};

use crate::support::wire::message_name;

pub const TOTAL: [&str; 2] = ["composite", "total_response"];
const TIME: &str = "%Y-%m-%d %H:%M:%S.%6f";
const KEY: [&str; 5] = ["query-type", "response-type", "start-event", "stop-event", "subnet-id"];
const FIGURES: [&str; 6] = [
    "start-time",
    "occurrences",
    "min-duration-usecs",
    "max-duration-usecs",
    "total-duration-usecs",
    "mean-duration-usecs",
];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    /// Of the query and of the response.
    pub kinds: [u8; 2],
    pub events: [&'static str; 2],
    /// 0 for all.
    pub subnet: SubnetId,
}

impl Key {
    fn name<F: Family>(&self) -> String {
        let ([query, response], [start, stop]) = (self.kinds.map(message_name::<F>), self.events);
        format!("{query}-{response}.{start}-{stop}")
    }
}

/// In microseconds.
#[derive(Clone, Copy)]
struct Interval {
    began: Instant,
    count: u64,
    least: u64,
    most: u64,
    total: u64,
}

impl Interval {
    fn mean(&self) -> u64 {
        self.total / self.count.max(1)
    }
}

struct Series {
    current: Interval,
    previous: Option<Interval>,
    reported: Option<u64>,
}

pub struct Alarm {
    /// In milliseconds.
    marks: [u32; 2],
    /// Since when it has been on, and when that was last said.
    triggered: Option<(Timestamp, Instant)>,
}

impl Alarm {
    pub fn new(low: u32, high: u32) -> Self {
        Self { marks: [low, high], triggered: None }
    }

    fn check(&mut self, name: &str, mean: u64, now: Instant, reminder: Duration) {
        let [low, high] = self.marks;
        let since = match self.triggered {
            Some(_) if mean < u64::from(low) * 1000 => {
                self.triggered = None;
                return info!("PERFMON_ALARM_CLEARED {name}: the mean of {mean} us is below low-water-ms {low}");
            }
            Some((since, said)) if now >= said + reminder => since,
            None if mean > u64::from(high) * 1000 => Timestamp::now(),
            _ => return,
        };
        self.triggered = Some((since, now));
        warn!(
            "PERFMON_ALARM_TRIGGERED {name}: the mean is {mean} us, and has been over high-water-ms {high} since {since}"
        );
    }
}

pub struct Durations<F> {
    width: Duration,
    reminder: Duration,
    alarms: HashMap<Key, Alarm>,
    series: BTreeMap<Key, Series>,
    family: PhantomData<F>,
}

impl<F: Family> Durations<F> {
    pub fn new(width: Duration, reminder: Duration, alarms: HashMap<Key, Alarm>) -> Self {
        Self { width, reminder, alarms, series: BTreeMap::new(), family: PhantomData }
    }

    /// The first sample after an interval's end closes it.
    pub fn add(&mut self, key: Key, time: Duration, now: Instant, reports: bool) {
        let (fresh, time) =
            (Interval { began: now, count: 0, least: u64::MAX, most: 0, total: 0 }, time.as_micros() as u64);
        let series = self.series.entry(key).or_insert(Series { current: fresh, previous: None, reported: None });
        if now > series.current.began + self.width {
            let mean = series.previous.insert(std::mem::replace(&mut series.current, fresh)).mean();
            series.reported = reports.then_some(mean).or(series.reported);
            // An alarm's type 0 stands for any.
            for kinds in [key.kinds, [key.kinds[0], 0], [0, key.kinds[1]], [0, 0]] {
                if let Some(alarm) = self.alarms.get_mut(&Key { kinds, ..key }) {
                    alarm.check(&format!("{}.{}", key.name::<F>(), key.subnet), mean, now, self.reminder);
                }
            }
        }
        let it = &mut series.current;
        (it.count, it.least, it.most, it.total) =
            (it.count + 1, it.least.min(time), it.most.max(time), it.total + time);
    }

    pub fn statistics(&self) -> Vec<(String, u64)> {
        let named = |(key, series): (&Key, &Series)| {
            let scope = if key.subnet.0 == 0 { String::new() } else { format!("subnet-id[{}].", key.subnet) };
            Some((format!("{scope}perfmon.{}.mean-usecs", key.name::<F>()), series.reported?))
        };
        self.series.iter().filter_map(named).collect()
    }

    /// How many there are, and the arguments of the reply to `perfmon-get-all-durations`.
    pub fn list(&self, is_table: bool) -> (usize, Value) {
        let text = |time: Timestamp| time.strftime(TIME).to_string();
        let rows = self.series.iter().map(|(key, series)| {
            let [query, response] = key.kinds.map(message_name::<F>);
            let began = series.previous.map_or("<none>".into(), |it| text(Timestamp::now() - it.began.elapsed()));
            let figures = series.previous.map_or([0; 5], |it| [it.count, it.least, it.most, it.total, it.mean()]);
            let names = [query, response, key.events[0], key.events[1]].map(Value::from);
            names
                .into_iter()
                .chain([key.subnet.0.into(), began.into()])
                .chain(figures.map(Value::from))
                .collect::<Vec<_>>()
        });
        let mut listing = json!({"result-set-format": is_table, "interval-width-secs": self.width.as_secs(), "timestamp": text(Timestamp::now())});
        if is_table {
            // These are Kea's, with its spelling.
            let columns = [&KEY[..3], &["end-event", KEY[4], "interval-start", "occurences"], &FIGURES[2..]].concat();
            listing["durations-result-set"] = json!({"columns": columns, "rows": rows.collect::<Vec<_>>()});
        } else {
            let object = |row: Vec<Value>| {
                let mut object: Value = FIGURES.into_iter().zip(row[KEY.len()..].iter().cloned()).collect();
                object["duration-key"] = KEY.into_iter().zip(row).collect();
                object
            };
            listing["durations"] = rows.map(object).collect();
        }
        (self.series.len(), listing)
    }
}

#[cfg(test)]
mod tests {
    use nestor_dhcp_core::V4;

    use super::*;

    #[test]
    fn an_alarm_holds_between_its_marks() {
        let (key, second) = (Key { kinds: [1, 2], events: TOTAL, subnet: SubnetId(0) }, Duration::from_secs(1));
        let mut durations = Durations::<V4>::new(second, second, [(key, Alarm::new(5, 10))].into());
        let (start, mut states) = (Instant::now(), Vec::new());
        for (step, milliseconds) in (0..).zip([8, 11, 8, 4, 8, 0]) {
            durations.add(key, Duration::from_millis(milliseconds), start + 2 * step * second, true);
            states.push(durations.alarms[&key].triggered.is_some());
        }
        assert_eq!(states, [false, false, true, true, false, false]);
        assert_eq!(durations.statistics()[0].1, 8000);
    }
}
