//! The part of host_cmds that works on hosts databases.

use nestor_dhcp_core::config::Vocabulary;
use nestor_dhcp_core::store::{HostFilter, HostSource, StoredHost};
use nestor_dhcp_core::{Protocol, SubnetId};
use serde_json::Value;

use super::Call;
use crate::Reply;

/// Where a command looks, or what it changes.
pub struct Targets {
    pub memory: bool,
    pub databases: Vec<std::sync::Arc<dyn HostSource>>,
}

/// A change to one database, which has been checked and not yet made.
pub struct Write<'a> {
    database: &'a dyn HostSource,
    old: Vec<u64>,
    new: Option<(SubnetId, &'a Value)>,
}

impl Write<'_> {
    pub fn make(&self) -> Result<(), Reply> {
        self.database.replace(&self.old, self.new).map_err(Reply::error)
    }
}

impl Targets {
    /// By default a command reads everything; and changes the databases or, if there are none, the configuration.
    pub fn of<F: Protocol>(call: &Call<'_, F>, writes: bool) -> Result<Self, Reply> {
        let all = call.service.host_sources();
        let (memory, databases) = match call.arguments.get("operation-target")? {
            None | Some("default") => (!writes || all.is_empty(), all),
            Some("all") => (true, all),
            Some("memory") => (true, Vec::new()),
            Some("database") if writes && all.is_empty() => return Err(Reply::error("there is no hosts database")),
            Some("database") => (false, all),
            Some(_) => return Err(Reply::error("\"operation-target\" takes memory, database, all or default")),
        };
        Ok(Self { memory, databases })
    }

    pub fn find(&self, filter: &HostFilter) -> Result<Vec<StoredHost>, Reply> {
        let found = self.databases.iter().map(|database| database.find(filter)).collect::<Result<Vec<_>, _>>();
        Ok(found.map_err(Reply::error)?.concat())
    }

    /// What deletes the reservations that pass `filter`; nothing if there are none.
    pub fn plan_deletion(&self, filter: &HostFilter) -> Result<Vec<Write<'_>>, Reply> {
        let mut writes = Vec::new();
        for database in &self.databases {
            let old: Vec<_> = database.find(filter).map_err(Reply::error)?.iter().map(|host| host.number).collect();
            writes.extend((!old.is_empty()).then_some(Write { database: &**database, old, new: None }));
        }
        Ok(writes)
    }

    /// What adds `host` to the first database or, if it `replaces`, puts it in the place of its client's. Nothing if that
    /// has none.
    pub fn plan_storing<'a, F: Protocol>(
        &'a self,
        call: &Call<'_, F>,
        id: SubnetId,
        host: &'a Value,
        replaces: bool,
    ) -> Result<Vec<Write<'a>>, Reply> {
        if self.databases.is_empty() {
            return Ok(Vec::new());
        }
        let (config, scope) = (call.snapshot.config(), Some(id).filter(|id| id.0 != 0));
        if scope.is_some_and(|id| config.subnets.by_id(id).is_none()) {
            return Err(Reply::error(format_args!("there is no subnet {id}")));
        }
        let checked = Vocabulary::<F>::new(&call.settings).host(config, scope, host).map_err(Reply::error)?;
        let within = HostFilter { subnet: Some(id), ..HostFilter::default() };
        let own = HostFilter { identifier: Some((checked.kind, checked.identifier.to_vec())), ..within.clone() };
        for database in &self.databases {
            let old: Vec<_> = database.find(&own).map_err(Reply::error)?.iter().map(|host| host.number).collect();
            if !replaces && !old.is_empty() {
                return Err(Reply::error("this client has a reservation there already"));
            } else if replaces && old.is_empty() {
                continue;
            }
            let starts = checked.addresses.iter().copied().chain(checked.prefixes.iter().map(|it| it.prefix.first()));
            for address in starts.filter(|_| call.settings["ip-reservations-unique"] != false) {
                let owners = database.find(&HostFilter { address: Some(address.into()), ..within.clone() });
                if owners.map_err(Reply::error)?.iter().any(|owner| !old.contains(&owner.number)) {
                    return Err(Reply::error(format_args!("{address} is already reserved")));
                }
            }
            return Ok(vec![Write { database: &**database, old, new: Some((id, host)) }]);
        }
        Ok(Vec::new())
    }
}
