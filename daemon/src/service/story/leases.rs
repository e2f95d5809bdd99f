//! The messages of the logger `leases`. A reply says what was given, and the lease changes whether that was stored.

use std::fmt::{self, Display};
use std::net::IpAddr;

use nestor_dhcp_core::hook::wire::v4::kind as v4;
use nestor_dhcp_core::hook::wire::v6::kind as v6;
use nestor_dhcp_core::{Family, LeaseChange, LeaseKind, LeaseState, Lifetime};

use super::glance::{Glance, Grant, Label};
use crate::logging::{Topic, Topics};

/// An address, or a delegated prefix with its length.
#[derive(Clone, Copy, PartialEq)]
struct Leased(IpAddr, Option<u8>);

impl Leased {
    fn noun(self) -> &'static str {
        if self.1.is_some() { "prefix" } else { "address" }
    }
}

impl Display for Leased {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)?;
        self.1.map_or(Ok(()), |length| write!(f, "/{length}"))
    }
}

struct Seconds(Lifetime);

impl Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == Lifetime::INFINITE { f.write_str("infinity") } else { self.0.fmt(f) }
    }
}

pub struct Change {
    leased: Leased,
    iaid: u32,
    valid: Lifetime,
    /// `None` if the lease is gone.
    state: Option<LeaseState>,
}

impl<F: Family> From<LeaseChange<'_, F>> for Change {
    fn from(change: LeaseChange<'_, F>) -> Self {
        let (lease, state) = match change {
            LeaseChange::Stored(lease) => (lease, Some(lease.state)),
            LeaseChange::Removed(lease) => (lease, None),
        };
        let leased = Leased(lease.address.into(), (lease.kind == LeaseKind::Prefix).then_some(lease.prefix_length));
        Self { leased, iaid: lease.iaid, valid: lease.valid_lifetime, state }
    }
}

pub struct Teller<'a> {
    pub logged: Topics,
    pub label: &'a Label<'a>,
    pub changes: &'a [Change],
}

impl Teller<'_> {
    pub fn tell<F: Family>(&self, query: Glance<'_>, reply: Option<Glance<'_>>) {
        match (F::IS_V4, query.kind(), reply) {
            (true, v4::RELEASE, _) | (false, v6::RELEASE, _) => self.changes.iter().for_each(|it| self.released(it)),
            (true, v4::DECLINE, _) | (false, v6::DECLINE, _) => self.changes.iter().for_each(|it| self.declined(it)),
            (true, v4::DISCOVER | v4::REQUEST, Some(reply)) => self.answered4(query, reply),
            (false, kind, Some(reply)) => {
                let grants = reply.grants6().filter(|grant| grant.valid != Lifetime::ZERO);
                grants.for_each(|grant| self.granted6(kind, reply.kind(), &grant));
            }
            _ => {}
        }
    }

    fn answered4(&self, query: Glance<'_>, reply: Glance<'_>) {
        let (label, is_request) = (self.label, query.kind() == v4::REQUEST);
        if let Some(wish) = query.unaddressed_wish().filter(|_| is_request) {
            let text = format_args!("DHCP4_INIT_REBOOT {label}: a restarted client wants address {wish}");
            self.say(text, Leased(wish.into(), None), None);
        }
        let Some((address, valid)) = reply.lease4() else { return };
        let (leased, seconds) = (Leased(address.into(), None), Seconds(valid));
        if is_request {
            let text = format_args!("DHCP4_LEASE_ALLOC {label}: lease {leased} is granted for {seconds} seconds");
            self.say(text, leased, Some(valid));
            if !self.is_stored(leased) {
                let text = format_args!("DHCP4_LEASE_REUSE {label}: lease {leased} runs on for {seconds} seconds");
                self.say(text, leased, Some(valid));
            }
        } else {
            self.say(format_args!("DHCP4_LEASE_OFFER {label}: lease {leased} is on offer"), leased, None);
        }
    }

    fn granted6(&self, query: u8, reply: u8, &Grant { address, prefix_length, iaid, valid }: &Grant) {
        let (leased, seconds) = (Leased(address.into(), prefix_length), Seconds(valid));
        let (label, noun, pd) = (self.label, leased.noun(), if prefix_length.is_some() { "PD_" } else { "" });
        let what = format_args!("{label}: lease for {noun} {leased} and iaid={iaid}");
        if reply == v6::ADVERTISE {
            return self.say(format_args!("DHCP6_{pd}LEASE_ADVERT {what} is on offer"), leased, None);
        }
        let (event, verb) = match query {
            _ if !self.is_stored(leased) => ("REUSE", "runs on"),
            v6::RENEW | v6::REBIND => ("RENEW", "is extended"),
            _ => ("ALLOC", "is granted"),
        };
        self.say(format_args!("DHCP6_{pd}LEASE_{event} {what} {verb} for {seconds} seconds"), leased, Some(valid));
    }

    fn released(&self, &Change { leased, iaid, state, .. }: &Change) {
        let (label, noun) = (self.label, leased.noun());
        let (id, what) = match leased {
            Leased(IpAddr::V4(_), _) => ("DHCP4_RELEASE", format!("address {leased}")),
            Leased(_, None) => ("DHCP6_RELEASE_NA", format!("{noun} {leased} and iaid={iaid}")),
            Leased(_, Some(_)) => ("DHCP6_RELEASE_PD", format!("{noun} {leased} for iaid={iaid}")),
        };
        let (fate, words) = if state.is_some() { ("EXPIRED", "remembered") } else { ("DELETED", "forgotten") };
        self.say(format_args!("{id} {label}: {what} is given back"), leased, None);
        self.say(format_args!("{id}_{fate} {label}: {what} is free, and its client is {words}"), leased, None);
    }

    fn declined(&self, &Change { leased, valid, .. }: &Change) {
        let (label, rest) = (self.label, format_args!("it rests for {valid} seconds"));
        if label.is_v4 {
            let text = format_args!("DHCP4_DECLINE_LEASE addr {leased} is in use, says client {label}; {rest}");
            self.say(text, leased, Some(valid));
        } else {
            let text = format_args!("DHCP6_DECLINE_LEASE Client {label} finds address {leased} in use; {rest}");
            self.say(text, leased, Some(valid));
        }
    }

    fn is_stored(&self, leased: Leased) -> bool {
        self.changes.iter().any(|change| change.leased == leased && change.state.is_some())
    }

    #[track_caller]
    fn say(&self, text: fmt::Arguments<'_>, leased: Leased, lifetime: Option<Lifetime>) {
        let (client, seconds) = (self.label.client(), lifetime.unwrap_or(Lifetime::ZERO));
        let fields: [(_, &dyn Display); 3] = [("client", &client), ("address", &leased), ("lifetime", &seconds)];
        self.logged.log(Topic::Leases, text, &fields[..if lifetime.is_some() { 3 } else { 2 }]);
    }
}
