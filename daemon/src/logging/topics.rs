//! The log as the packet path sees it: one load says which kinds of message anybody wants.

use std::fmt::{self, Display, Write};
use std::panic::Location;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use nestor_dhcp_core::Family;
use nestor_dhcp_core::config::loggers::Verbosity;

use super::record::Record;
use super::router::Router;

/// For DHCPv4 and DHCPv6, a bit for each topic.
static WANTED: [AtomicU8; 2] = [const { AtomicU8::new(0) }; 2];

/// Messages that share a logger and a severity.
#[derive(Clone, Copy)]
pub enum Topic {
    Leases,
    Packets,
    Drops,
    Exhaustion,
    Recovery,
    Reclamation,
}

const ALLOCATION: [&str; 2] = ["kea-dhcp4.alloc-engine", "kea-dhcp6.alloc-engine"];
/// In the order of [`Topic`].
const TOPICS: [([&str; 2], Verbosity); 6] = [
    (["kea-dhcp4.leases", "kea-dhcp6.leases"], Verbosity::Info),
    (["kea-dhcp4.packets", "kea-dhcp6.packets"], Verbosity::Info),
    (["kea-dhcp4.bad-packets", "kea-dhcp6.bad-packets"], Verbosity::Debug(15)),
    (ALLOCATION, Verbosity::Warn),
    (ALLOCATION, Verbosity::Info),
    (ALLOCATION, Verbosity::Debug(40)),
];

/// The topics of one server that are logged.
#[derive(Clone, Copy)]
pub struct Topics {
    side: usize,
    bits: u8,
}

impl Topics {
    pub fn wanted<F: Family>() -> Self {
        let side = usize::from(!F::IS_V4);
        Self { side, bits: WANTED[side].load(Relaxed) }
    }

    pub(super) fn follow(router: &Router) {
        for (side, wanted) in WANTED.iter().enumerate() {
            let admitted = TOPICS.iter().map(|(loggers, verbosity)| router.admits(loggers[side], *verbosity));
            wanted.store(admitted.enumerate().map(|(bit, is_on)| u8::from(is_on) << bit).sum(), Relaxed);
        }
    }

    pub fn any(self) -> bool {
        self.bits != 0
    }

    pub fn has(self, topic: Topic) -> bool {
        self.bits & 1 << topic as u8 != 0
    }

    /// `fields` repeat values from the message, for the JSON format.
    #[track_caller]
    pub fn log(self, topic: Topic, message: fmt::Arguments<'_>, fields: &[(&'static str, &dyn Display)]) {
        if !self.has(topic) {
            return;
        }
        let (router, caller, (loggers, verbosity)) = (Router::current(), Location::caller(), TOPICS[topic as usize]);
        let mut text = String::with_capacity(192);
        let _ = text.write_fmt(message);
        let mut record = Record::new(verbosity, loggers[self.side], text, (caller.file(), caller.line()));
        if router.is_json {
            record.fields = fields.iter().map(|(name, value)| (*name, value.to_string())).collect();
        }
        router.send(record);
    }
}
