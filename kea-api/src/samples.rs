//! The recent values of each statistic.
//!
//! The packet path only counts. A sample is taken when somebody looks, which a timer does too. A counter rises in steps
//! of one, so the values that it had in between are known, though not their exact times.

use std::collections::{HashMap, VecDeque};
use std::fmt::Write;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, Local};
use nestor_dhcp_core::Statistic;
use serde_json::Value;

/// Whatever the limit says, no statistic keeps more.
const MOST_SAMPLES: usize = 10_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Limit {
    Count(usize),
    Age(Duration),
}

impl Limit {
    /// That of a server's `statistic-default-sample-*`.
    fn configured(config: &Value) -> Self {
        match config["statistic-default-sample-count"].as_u64().unwrap_or(20) {
            0 => Self::Age(Duration::from_secs(config["statistic-default-sample-age"].as_u64().unwrap_or(0))),
            count => Self::Count(count as usize),
        }
    }
}

#[derive(Default)]
pub struct History {
    /// The newest first.
    samples: VecDeque<(u128, SystemTime)>,
    pub limit: Option<Limit>,
    /// It is not shown until it changes.
    pub is_removed: bool,
}

#[derive(Default)]
pub struct Samples {
    histories: HashMap<String, History>,
    /// The limit for all, and the configured one that it stands in for until that changes.
    general: Option<(Limit, Limit)>,
}

impl Samples {
    /// Notes the present values. If these are `all`, it forgets the statistics that are gone.
    pub fn observe(&mut self, statistics: &[Statistic], config: &Value, all: bool) {
        let (now, configured) = (SystemTime::now(), Limit::configured(config));
        self.general = self.general.filter(|(_, replaced)| *replaced == configured);
        let general = self.general.map_or(configured, |(limit, _)| limit);
        for statistic in statistics {
            match self.histories.get_mut(&statistic.name) {
                Some(history) => history.observe(statistic, now, general),
                None => self.histories.entry(statistic.name.clone()).or_default().observe(statistic, now, general),
            }
        }
        if all && self.histories.len() > statistics.len() {
            let kept = statistics.iter().filter_map(|it| self.histories.remove_entry(&it.name));
            self.histories = kept.collect();
        }
    }

    pub fn limit_all(&mut self, limit: Limit, config: &Value) {
        self.general = Some((limit, Limit::configured(config)));
        self.histories.values_mut().for_each(|history| history.limit = None);
    }

    pub fn get(&mut self, name: &str) -> Option<&mut History> {
        self.histories.get_mut(name).filter(|history| !history.is_removed)
    }

    /// The JSON object that has the samples of each of these.
    pub fn text<'a>(&mut self, names: impl Iterator<Item = &'a str>) -> String {
        let (mut members, mut last) = (Vec::new(), (SystemTime::UNIX_EPOCH, String::new()));
        for name in names {
            let Some(history) = self.get(name) else { continue };
            let mut member = format!("\"{name}\": [");
            for (index, &(value, time)) in history.samples.iter().enumerate() {
                if time != last.0 {
                    last = (time, timestamp(time));
                }
                let _ = write!(member, "{} [ {value}, \"{}\" ]", if index == 0 { "" } else { "," }, last.1);
            }
            members.push(member + " ]");
        }
        format!("{{ {} }}", members.join(", "))
    }
}

impl History {
    fn observe(&mut self, statistic: &Statistic, now: SystemTime, general: Limit) {
        let limit = self.limit.unwrap_or(general);
        let most = if let Limit::Count(count) = limit { count.min(MOST_SAMPLES) } else { MOST_SAMPLES };
        let (last, value) = (self.samples.front().map(|sample| sample.0), statistic.value);
        if last != Some(value) {
            let first = match last {
                _ if !statistic.is_counter => value,
                Some(last) if last < value => last + 1,
                _ => {
                    self.samples.clear();
                    0
                }
            };
            (first.max(value.saturating_sub(most as u128))..=value).for_each(|it| self.samples.push_front((it, now)));
            self.is_removed = false;
        }
        self.samples.truncate(most);
        if let (Limit::Age(age), Some(&(_, newest))) = (limit, self.samples.front()) {
            self.samples.retain(|(_, time)| newest.duration_since(*time).unwrap_or_default() <= age);
        }
    }

    /// Leaves one sample, of the value that a reset leaves.
    pub fn restart(&mut self, statistic: &Statistic) {
        self.samples = [(if statistic.is_counter { 0 } else { statistic.value }, SystemTime::now())].into();
    }
}

pub fn timestamp(time: SystemTime) -> String {
    DateTime::<Local>::from(time).format("%Y-%m-%d %H:%M:%S%.6f").to_string()
}
