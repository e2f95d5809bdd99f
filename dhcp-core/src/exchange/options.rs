//! Picks the configured options for a reply: host, pool, subnet, shared network, classes, then global.

use smallvec::SmallVec;

use super::{Protocol, Visit};
use crate::config::{ClassId, Host, Pool, Subnet};
use crate::expression::Subject;
use crate::family::Family;
use crate::option::{ConfiguredOption, OptionSet, with_code};
use crate::wire::{self, CABLE_LABS, take_u32};

/// How many of the vendors that a packet names are looked at.
const MAX_VENDORS: usize = 16;

/// The options that apply to one client, closest scope first.
pub(crate) struct Scopes<'a> {
    sets: SmallVec<[&'a OptionSet; 8]>,
    /// The enterprise whose space is searched, or none for the top level.
    vendor: Option<u32>,
    classes: &'a [ClassId],
}

impl<'a> Scopes<'a> {
    pub fn new<F: Protocol>(
        visit: &'a Visit<'_, F>,
        host: Option<&'a Host<F>>,
        subnet: Option<&'a Subnet<F>>,
        pools: &[&'a Pool<F>],
    ) -> Self {
        let (config, classes) = (visit.config(), &visit.scratch.classes[..]);
        let mut sets = SmallVec::new();
        let all = (host.map(|host| &host.options).into_iter())
            .chain(pools.iter().map(|pool| &pool.options))
            .chain(subnet.map(|subnet| &subnet.options))
            .chain(subnet.and_then(|subnet| config.subnets.network_of(subnet)).map(|network| &network.options))
            .chain(classes.iter().filter_map(|&id| config.classes.get(id)).map(|class| &class.options))
            .chain([&config.options]);
        // Unlike `collect`, this walks a chain one link after the other.
        all.filter(|set| !set.is_empty()).for_each(|set| sets.push(set));
        Self { sets, vendor: None, classes }
    }

    /// The same scopes, searched in the space of one vendor.
    pub fn of_vendor(&self, enterprise: u32) -> Self {
        Self { sets: self.sets.clone(), vendor: Some(enterprise), classes: self.classes }
    }

    pub fn lists(&self) -> impl Iterator<Item = &'a [ConfiguredOption]> {
        self.sets.iter().map(|set| self.vendor.map_or(set.all(), |enterprise| set.vendor(enterprise)))
    }

    fn applies(&self, option: &ConfiguredOption) -> bool {
        option.guard.admits(|class| self.classes.contains(&class))
    }

    /// The entries that suit the client, closest first.
    pub fn entries(&self, code: u16) -> impl Iterator<Item = &'a ConfiguredOption> {
        self.entries_of_any_class(code).filter(|option| self.applies(option))
    }

    fn entries_of_any_class(&self, code: u16) -> impl Iterator<Item = &'a ConfiguredOption> {
        self.lists().flat_map(move |list| with_code(list, code))
    }

    /// The entry of any scope that says `never-send`. That and `always-send` hold whatever the entry's class tags.
    pub fn ban(&self, code: u16) -> Option<&'a ConfiguredOption> {
        self.entries_of_any_class(code).find(|option| option.never_send)
    }

    fn withholds(&self, code: u16) -> bool {
        self.ban(code).is_some()
    }

    /// The payload from the closest scope.
    pub fn get(&self, code: u16) -> Option<&'a [u8]> {
        let mut closest = None;
        for list in self.lists() {
            for option in with_code(list, code) {
                if option.never_send {
                    return None;
                }
                closest = closest.or_else(|| self.applies(option).then_some(&*option.data));
            }
        }
        closest
    }

    /// Whether that payload is nothing but sub-options.
    pub fn is_container(&self, code: u16) -> bool {
        self.entries(code).next().is_some_and(|option| option.is_container)
    }

    /// The configured codes that are asked for or that any scope says `always-send` of, once each, with payloads.
    pub fn select(&self, requested: impl Iterator<Item = u16>) -> SmallVec<[(u16, &'a [u8]); 16]> {
        let forced = self.lists().flatten().filter(|option| option.always_send);
        let mut selected = SmallVec::<[(u16, &[u8]); 16]>::new();
        requested.chain(forced.map(|option| option.code)).for_each(|code| {
            if selected.iter().all(|option| option.0 != code)
                && let Some(payload) = self.get(code)
            {
                selected.push((code, payload));
            }
        });
        selected
    }

    /// For an option that is sent once for each vendor: the closest payload of each enterprise.
    pub fn per_vendor(&self, code: u16) -> SmallVec<[(u32, &'a [u8]); 2]> {
        let mut found = SmallVec::<[(u32, &[u8]); 2]>::new();
        for option in self.entries(code) {
            let enterprise = take_u32(&option.data).map(|split| split.0);
            found.extend(enterprise.filter(|&new| found.iter().all(|old| old.0 != new)).map(|it| (it, &*option.data)));
        }
        found
    }

    /// Gives `send` the sub-options of option `code` for each vendor that the client names, and, if the option itself
    /// was `selected`, for each that it is configured for.
    pub fn vendor_options<F: Family>(
        &self,
        code: u16,
        selected: bool,
        query: &impl Subject,
        mut send: impl FnMut(u32, &[(u16, &[u8])]),
    ) {
        let mut vendors = if selected { self.per_vendor(code) } else { SmallVec::new() };
        for (enterprise, _) in query.vendors(false).chain(query.vendors(true)).take(MAX_VENDORS) {
            if vendors.iter().all(|vendor| vendor.0 != enterprise) {
                vendors.push((enterprise, &[]));
            }
        }
        for (enterprise, configured) in vendors.into_iter().filter(|_| !self.withholds(code)) {
            let sent = query.vendors(false).find(|vendor| vendor.0 == enterprise && enterprise == CABLE_LABS);
            let wanted = sent.and_then(|vendor| wire::find::<F>(vendor.1, 1)).unwrap_or_default();
            let wanted = wanted.chunks_exact(if F::IS_V4 { 1 } else { 2 });
            let wanted = wanted.map(|bytes| bytes.iter().fold(0, |code, &byte| code << 8 | u16::from(byte)));
            let mut options = self.of_vendor(enterprise).select(wanted);
            for inline in wire::options::<F>(wire::encapsulated::<F>(code, configured).unwrap_or_default()) {
                if options.iter().all(|option| option.0 != inline.0) {
                    options.push(inline);
                }
            }
            if !options.is_empty() || !configured.is_empty() {
                send(enterprise, &options);
            }
        }
    }
}

/// The flags S, O and N that answer an FQDN option, given which records the server makes.
pub(super) fn fqdn_flags(sent: u8, no_update: u8, [forward, reverse]: [bool; 2]) -> u8 {
    u8::from(forward) | (sent & 1 ^ u8::from(forward)) << 1 | if reverse { 0 } else { no_update }
}
