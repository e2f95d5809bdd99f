//! From the configuration to a router: the defaults, and what each logger inherits.

use std::collections::HashMap;
use std::os::fd::AsFd;
use std::sync::{Arc, LazyLock};
use std::{env, io};

use nestor_dhcp_core::config::loggers::{AGENT, DDNS, Target, Verbosity};
use nestor_translator::{NodeError, Server};

use super::Options;
use super::device::Device;
use super::layout::{Layout, STARTED};
use super::opener::{Opener, Said, resolve};
use super::record::SHARED;
use super::router::{Outlet, Router, lineage};
use super::sink::{Habits, Sink};
use crate::companion::Companion;
use crate::management::follower::{Upcoming, Veto};
use crate::management::store::setting;

/// What holds where the configuration says nothing.
pub struct Defaults {
    options: Options,
    target: Target,
    sink: Arc<Sink>,
}

/// The settings that outputs take on at the commit.
pub type NewHabits = Vec<(Arc<Sink>, Habits)>;

impl Defaults {
    /// Also says why the environment's destination is not used, if it is not.
    pub fn new(options: Options) -> (Self, Option<String>) {
        LazyLock::force(&STARTED);
        let named = options.kea.and_then(|_| env::var("KEA_LOGGER_DESTINATION").ok()).map(|text| {
            let target = resolve(&Target::parse(&text)?, &options.folder);
            let device = Device::open(&target, &options.program());
            Ok((target, device.map_err(|error| format!("cannot open {text:?}: {error}"))?))
        });
        let trouble = named.as_ref().and_then(|named| named.as_ref().err().cloned());
        let (target, device) = named.and_then(Result::ok).unwrap_or_else(|| match options.kea {
            Some(_) => (Target::Stdout, Device::standard(io::stdout().as_fd())),
            None => (Target::Stderr, Device::standard(io::stderr().as_fd())),
        });
        (Self { options, target, sink: Arc::new(Sink::new(device)) }, trouble)
    }

    /// The router for no configuration.
    pub fn router(&self) -> Router {
        self.route(&Said::new(), HashMap::new(), false)
    }

    fn route(&self, said: &Said, mut sinks: HashMap<Target, Arc<Sink>>, is_json: bool) -> Router {
        let layout = match self.options.kea {
            _ if is_json => Layout::Json,
            Some(_) => Layout::kea(&self.target),
            None => Layout::plain(),
        };
        let default_ways = vec![(Arc::clone(&self.sink), Arc::new(layout))];
        let outlets = |name: &str, default: Verbosity| -> Vec<Outlet> {
            let line = || lineage(name).filter_map(|name| said.get(name));
            let admits = line().find_map(|(verbosity, _)| *verbosity).unwrap_or(default);
            let admits = if self.options.verbose { Verbosity::ALL } else { admits };
            let ways = line().map(|(_, ways)| ways).find(|ways| !ways.is_empty()).unwrap_or(&default_ways);
            ways.iter().cloned().map(|(sink, layout)| Outlet { admits, sink, layout }).collect()
        };
        let roots = Server::ALL.map(root);
        let names = said.keys().chain(&roots);
        let mut loggers: HashMap<_, _> = names.map(|name| (name.clone(), outlets(name, Verbosity::Info))).collect();
        // Two more lines for each packet have to be asked for, except under Kea's name.
        for name in roots.iter().filter(|_| self.options.kea.is_none()).map(|root| format!("{root}.packets")) {
            loggers.insert(name.clone(), outlets(&name, Verbosity::Warn));
        }
        let configured: Vec<_> = roots.iter().filter(|root| said.contains_key(*root)).collect();
        let shared = match configured.is_empty() {
            true => outlets(SHARED, Verbosity::Info),
            false => once_each(configured.into_iter().flat_map(|root| outlets(root, Verbosity::Info))),
        };
        sinks.insert(self.target.clone(), Arc::clone(&self.sink));
        Router { loggers, shared, sinks, is_json }
    }
}

pub fn prepare(defaults: &Defaults, next: &Upcoming<'_>) -> Result<(Router, NewHabits), Veto> {
    let at = |path: &str, message| Veto::At(NodeError { path: path.to_owned(), message });
    let unstarted = |error| at("/nestor-dhcp:settings", format!("cannot start the log's thread: {error}"));
    defaults.sink.start().map_err(unstarted)?;
    let is_json = setting::<String>(next.tree, "log-format").is_some_and(|format| format == "json");
    let mut opener = Opener { options: &defaults.options, is_json, opened: HashMap::new(), said: Said::new() };
    for (server, json) in next.servers {
        opener.read(json, &root(server)).map_err(|fault| Veto::In(server, fault))?;
    }
    for (companion, root) in Companion::ALL.into_iter().zip([AGENT, DDNS]) {
        opener.read(next.companion(companion), root).map_err(|fault| Veto::Beside(companion, fault))?;
    }
    let mut habits = vec![(Arc::clone(&defaults.sink), Habits::default())];
    habits.extend(opener.opened.values().map(|it| (Arc::clone(&it.sink), it.habits())));
    let sinks = opener.opened.into_iter().map(|(target, it)| (target, it.sink)).collect();
    Ok((defaults.route(&opener.said, sinks, is_json), habits))
}

/// One outlet for each output, which admits what any of them did.
fn once_each(outlets: impl Iterator<Item = Outlet>) -> Vec<Outlet> {
    let mut kept: Vec<Outlet> = Vec::new();
    for outlet in outlets {
        match kept.iter_mut().find(|it| Arc::ptr_eq(&it.sink, &outlet.sink)) {
            Some(earlier) => earlier.admits = earlier.admits.max(outlet.admits),
            None => kept.push(outlet),
        }
    }
    kept
}

fn root(server: Server) -> String {
    format!("kea-{}", server.name())
}

impl Options {
    /// The name that syslog shows.
    pub(super) fn program(&self) -> String {
        self.kea.map_or(SHARED.to_owned(), root)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn defaults(kea: Option<Server>, verbose: bool) -> Defaults {
        Defaults::new(Options { folder: env::temp_dir(), kea, verbose }).0
    }

    #[test]
    fn under_keas_name_packets_are_logged_to_standard_output() {
        let router = defaults(Some(Server::Dhcp4), false).router();
        assert_eq!(router.sinks.keys().collect::<Vec<_>>(), [&Target::Stdout]);
        assert!(router.admits("kea-dhcp4.packets", Verbosity::Info));
        assert!(!router.admits("kea-dhcp4.packets", Verbosity::Debug(0)));
    }

    #[test]
    fn verbose_overrides_a_configured_severity() {
        let said = Said::from([("kea-dhcp4".to_owned(), (Some(Verbosity::None), Vec::new()))]);
        for verbose in [false, true] {
            let router = defaults(None, verbose).route(&said, HashMap::new(), false);
            assert_eq!(router.admits("kea-dhcp4.commands", Verbosity::ALL), verbose);
            assert_eq!(router.admits(SHARED, Verbosity::Fatal), verbose);
        }
    }
}
