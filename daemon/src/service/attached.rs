//! Opens the hooks of a configuration: its libraries, and those that its databases and DNS updates need.

use std::sync::Arc;

use nestor_ddns::Names;
use nestor_dhcp_core::config::{NextHook, Vocabulary};
use nestor_dhcp_core::hook::{Environment, Hook};
use nestor_dhcp_core::{Config, Diagnostic, JsonPath, Protocol};
use nestor_sql::{HostStore, LeaseStore};
use serde_json::Value;

use super::Shared;

pub(super) type Hooks<F> = Vec<Arc<dyn Hook<F>>>;

/// The hooks of one configuration.
#[derive(Default)]
pub struct Attached<F: Protocol> {
    pub leases: Option<Arc<LeaseStore<F>>>,
    pub hosts: Vec<Arc<HostStore<F>>>,
    pub names: Option<Arc<Names<F>>>,
    /// Those of `hooks-libraries`.
    libraries: Hooks<F>,
}

impl<F: Protocol> Attached<F> {
    /// Opens every hook, the `libraries` of `json` among them.
    pub(super) fn open(
        config: &Config<F>,
        (json, libraries): (&Value, Vec<NextHook<F>>),
        shared: &Shared<F>,
        environment: &Environment<F>,
    ) -> Result<Self, Diagnostic> {
        let (_inside, root) = (shared.commons.runtime.enter(), JsonPath::root());
        let at = |path: JsonPath| move |message| Diagnostic::error(path, message);
        let open = |database| match shared.database.load_full() {
            Some(store) if store.is_for(database, environment) => Ok(store),
            _ => LeaseStore::open(database, environment).map(Arc::new),
        };
        let leases =
            config.lease_database.sql.as_ref().map(open).transpose().map_err(at(root.key("lease-database")))?;
        let open = |(index, database)| {
            let store = HostStore::open(database, Arc::new(Vocabulary::new(json)), environment);
            store.map(Arc::new).map_err(at(root.key("hosts-databases").index(index)))
        };
        let hosts = config.hosts_databases.iter().enumerate().map(open).collect::<Result<Vec<_>, _>>()?;
        let open = |settings| Names::open(settings, shared.commons.updater.clone(), environment).map(Arc::new);
        let names = config.name_changes.as_ref().map(open).transpose().map_err(at(root.key("dhcp-ddns")))?;

        let databases = Self { leases, hosts, names, libraries: Vec::new() };
        databases.revised(libraries, shared, environment).map(|(attached, _)| attached)
    }

    /// The same databases and DNS updates, with other libraries. It also returns the hooks that it has opened.
    pub(super) fn revised(
        &self,
        next: Vec<NextHook<F>>,
        shared: &Shared<F>,
        environment: &Environment<F>,
    ) -> Result<(Self, Hooks<F>), Diagnostic> {
        let _inside = shared.commons.runtime.enter();
        let mut libraries = Vec::new();
        let mut opened = Vec::new();
        for hook in next {
            match hook {
                NextHook::Kept(place) => libraries.push(self.libraries[place].clone()),
                NextHook::New(plan) => {
                    let hook = (plan.open)(environment).map_err(|message| Diagnostic::error(plan.at, message))?;
                    libraries.push(hook.clone());
                    opened.push(hook);
                }
            }
        }
        let Self { leases, hosts, names, .. } = self;
        Ok((Self { leases: leases.clone(), hosts: hosts.clone(), names: names.clone(), libraries }, opened))
    }

    /// Every hook, in the order in which they are called.
    pub(super) fn hooks(&self) -> Hooks<F> {
        let mut hooks = self.libraries.clone();
        hooks.extend(self.hosts.iter().map(|store| store.clone() as _));
        hooks.extend(self.leases.clone().map(|store| store as _));
        hooks.extend(self.names.clone().map(|names| names as _));
        hooks
    }
}
