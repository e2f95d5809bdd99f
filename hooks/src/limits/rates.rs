//! Sliding windows of the packets that each group has had answered.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::Group;

const DAY: u64 = 86_400;
const UNITS: [(&str, u64); 7] = [
    ("second", 1),
    ("minute", 60),
    ("hour", 3600),
    ("day", DAY),
    ("week", 7 * DAY),
    ("month", 30 * DAY),
    ("year", 365 * DAY),
];

#[derive(Clone, Copy)]
pub struct Rate {
    packets: usize,
    period: Duration,
}

impl Rate {
    pub fn parse(text: &str) -> Result<Self, String> {
        let rate = match text.split_whitespace().collect::<Vec<_>>()[..] {
            [packets, "packet" | "packets", "per", unit] => {
                packets.parse::<u32>().ok().zip(UNITS.iter().find(|it| it.0 == unit))
            }
            _ => None,
        };
        let rate = rate.map(|(packets, unit)| Self { packets: packets as usize, period: Duration::from_secs(unit.1) });
        rate.ok_or_else(|| format!("{text:?} is not like \"10 packets per minute\"; the units run from second to year"))
    }
}

#[derive(Default)]
pub struct Rates {
    /// When each packet stops counting. Under another period, a group starts afresh.
    windows: HashMap<(Group, Duration), VecDeque<Instant>>,
    /// Idle groups are forgotten when there are this many, since clients can spawn classes.
    tidy_at: usize,
}

impl Rates {
    /// Counts a packet against all of the rates, or against none.
    pub fn admit(&mut self, rates: Vec<(Group, Rate)>) -> bool {
        let now = Instant::now();
        if self.windows.len() > self.tidy_at {
            self.windows.retain(|_, window| window.back().is_some_and(|end| now < *end));
            self.tidy_at = 2 * self.windows.len() + 64;
        }
        let mut has_room = |(group, rate): &(Group, Rate)| {
            self.windows.get_mut(&(group.clone(), rate.period)).map_or(0, |window| {
                window.drain(..window.partition_point(|end| *end <= now));
                window.len()
            }) < rate.packets
        };
        let is_admitted = rates.iter().all(&mut has_room);
        for (group, rate) in rates.into_iter().filter(|_| is_admitted) {
            self.windows.entry((group, rate.period)).or_default().push_back(now + rate.period);
        }
        is_admitted
    }
}
