//! The settings that a subnet inherits from its shared network and from the server.

use std::sync::Arc;

use super::BootFields;
use crate::types::Lifetime;

/// A lifetime, and the bounds within which a client may ask for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LifetimeRange {
    /// The shortest granted.
    pub min: Lifetime,
    /// What a client gets unless it asks.
    pub default: Lifetime,
    /// The longest granted.
    pub max: Lifetime,
}

impl LifetimeRange {
    /// The lifetime for a client that asked for `hint`.
    pub fn grant(self, hint: Option<Lifetime>) -> Lifetime {
        hint.map_or(self.default, |hint| hint.max(self.min).min(self.max))
    }
}

/// How a free address or prefix is picked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Allocator {
    /// The one after the last given.
    #[default]
    Iterative,
    /// Any.
    Random,
    /// Kea's free lease queue.
    Flq,
}

/// When the server replaces the name that a client sends (`ddns-replace-client-name`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReplaceClientName {
    /// The client's name stands.
    #[default]
    Never,
    /// Whether or not it sent one.
    Always,
    /// If it sent one.
    WhenPresent,
    /// If it sent none.
    WhenNotPresent,
}

/// `ddns-conflict-resolution-mode`: which records of others an update may replace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ConflictResolution {
    /// None (RFC 4703).
    #[default]
    CheckWithDhcid,
    /// Any.
    NoCheckWithDhcid,
    /// Those of a name that has some DHCID.
    CheckExistsWithDhcid,
    /// Any, and no DHCID is written.
    NoCheckWithoutDhcid,
}

impl ConflictResolution {
    /// Each with its name.
    pub const ALL: [(&str, Self); 4] = [
        ("check-with-dhcid", Self::CheckWithDhcid),
        ("no-check-with-dhcid", Self::NoCheckWithDhcid),
        ("check-exists-with-dhcid", Self::CheckExistsWithDhcid),
        ("no-check-without-dhcid", Self::NoCheckWithoutDhcid),
    ];
}

/// Whether and how the DNS is updated. A zero is a setting that is not made.
#[derive(Clone, Copy, Debug, Default)]
pub struct DnsUpdates {
    /// Both `enable-updates` and `ddns-send-updates` hold.
    pub is_enabled: bool,
    /// Update although the client asks for none.
    pub overrides_no_update: bool,
    /// Update the forward record although the client would.
    pub overrides_client_update: bool,
    /// Update at every renewal.
    pub on_renew: bool,
    /// Whose records may be replaced.
    pub conflicts: ConflictResolution,
    /// `ddns-ttl`, `ddns-ttl-min` and `ddns-ttl-max`.
    pub ttls: [u32; 3],
    /// `ddns-ttl-percent`.
    pub ttl_share: f64,
}

impl DnsUpdates {
    /// Whether the server makes the forward and the reverse record, given the client's flags S and N (RFC 4702).
    pub fn directions(&self, asks_forward: bool, asks_none: bool) -> [bool; 2] {
        match (self.is_enabled, asks_none) {
            (false, _) => [false; 2],
            (true, true) => [self.overrides_no_update; 2],
            (true, false) => [asks_forward || self.overrides_client_update, true],
        }
    }

    /// The TTL of a lease's records. By default it is a third of the lifetime, and at least ten minutes.
    pub fn ttl(&self, lifetime: Lifetime) -> u32 {
        let [fixed, least, most] = self.ttls.map(|seconds| Some(seconds).filter(|&it| it > 0));
        let share =
            if self.ttl_share > 0.0 { (f64::from(lifetime.0) * self.ttl_share).round() as u32 } else { lifetime.0 / 3 };
        let least = least.unwrap_or(600);
        fixed.unwrap_or(if share < least { least } else { share.min(most.unwrap_or(u32::MAX)) })
    }
}

/// How client names are cleaned and completed. Kea does this even while DNS updates are off.
#[derive(Clone, Debug, Default)]
pub struct Naming {
    /// `hostname-char-set`: matches what is replaced; `None` leaves names as they come.
    pub invalid_characters: Option<Arc<regex::bytes::Regex>>,
    /// `hostname-char-replacement`.
    pub replacement: Arc<str>,
    /// `ddns-qualifying-suffix`; may be empty.
    pub qualifying_suffix: Arc<str>,
    /// `ddns-generated-prefix`.
    pub generated_prefix: Arc<str>,
    /// `ddns-replace-client-name`.
    pub replace_client_name: ReplaceClientName,
    /// What is done with the name.
    pub updates: DnsUpdates,
}

impl Naming {
    /// Whether a DHCPv6 client that sends no name is given one.
    pub fn names_unasked(&self) -> bool {
        self.updates.is_enabled && self.replaces(false)
    }

    /// Whether a client that did or did not send a name is given a generated one.
    pub fn replaces(&self, sent_name: bool) -> bool {
        match self.replace_client_name {
            ReplaceClientName::Never => false,
            ReplaceClientName::Always => true,
            ReplaceClientName::WhenPresent => sent_name,
            ReplaceClientName::WhenNotPresent => !sent_name,
        }
    }
}

/// The inheritable settings of a scope, with inheritance already applied.
#[derive(Clone, Debug)]
pub struct Parameters {
    /// The valid lifetime.
    pub valid_lifetime: LifetimeRange,
    /// The preferred lifetime (DHCPv6); Kea takes 0.625 of the valid one when there is none.
    pub preferred_lifetime: Option<LifetimeRange>,
    /// How long an offer holds its address (DHCPv4); zero holds nothing.
    pub offer_lifetime: Lifetime,
    /// T1, if it is given outright.
    pub renew_timer: Option<Lifetime>,
    /// T2, if it is given outright.
    pub rebind_timer: Option<Lifetime>,
    /// Derive the timers that are not given.
    pub calculate_tee_times: bool,
    /// T1 as a fraction of the lifetime.
    pub t1_percent: f64,
    /// T2 as a fraction of the lifetime.
    pub t2_percent: f64,
    /// A lease younger than this fraction of its lifetime is reused unchanged; zero is off.
    pub cache_threshold: f64,
    /// The greatest age at which a lease is reused.
    pub cache_max_age: Option<Lifetime>,
    /// `adaptive-lease-time-threshold`: from this occupancy of the pools on, leases are as short as is allowed.
    pub adaptive_threshold: Option<f64>,
    /// Keep what the relays say with each lease.
    pub store_extended_info: bool,
    /// Know DHCPv4 clients by option 61.
    pub match_client_id: bool,
    /// Refuse, rather than ignore, a DHCPv4 client that asks for a lease unknown here.
    pub authoritative: bool,
    /// Allow the two-message exchange (DHCPv6).
    pub rapid_commit: bool,
    /// Look for global reservations.
    pub reservations_global: bool,
    /// Look for the subnet's reservations.
    pub reservations_in_subnet: bool,
    /// The operator promises that no reservation lies in a pool.
    pub reservations_out_of_pool: bool,
    /// How addresses are picked.
    pub allocator: Allocator,
    /// How prefixes are picked (DHCPv6).
    pub pd_allocator: Allocator,
    /// The boot fields (DHCPv4).
    pub boot: BootFields,
    /// How client names are treated.
    pub naming: Naming,
}
