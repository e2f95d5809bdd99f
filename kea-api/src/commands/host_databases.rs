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

    /// Says how many there were.
    pub fn delete(&self, filter: &HostFilter) -> Result<usize, Reply> {
        let mut count = 0;
        for database in &self.databases {
            let numbers: Vec<_> = database.find(filter).map_err(Reply::error)?.iter().map(|host| host.number).collect();
            if !numbers.is_empty() {
                database.replace(&numbers, None).map_err(Reply::error)?;
            }
            count += numbers.len();
        }
        Ok(count)
    }

    /// Adds `host` to the first database or, if it `replaces`, puts it in the place of its client's. False if that has none.
    pub fn store<F: Protocol>(
        &self,
        call: &Call<'_, F>,
        id: SubnetId,
        host: &Value,
        replaces: bool,
    ) -> Result<bool, Reply> {
        let (config, scope) = (call.snapshot.config(), Some(id).filter(|id| id.0 != 0));
        if scope.is_some_and(|id| config.subnets.by_id(id).is_none()) {
            return Err(Reply::error(format_args!("there is no subnet {id}")));
        }
        let checked = Vocabulary::<F>::new(&call.config).host(config, scope, host).map_err(Reply::error)?;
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
            for address in starts.filter(|_| call.config["ip-reservations-unique"] != false) {
                let owners = database.find(&HostFilter { address: Some(address.into()), ..within.clone() });
                if owners.map_err(Reply::error)?.iter().any(|owner| !old.contains(&owner.number)) {
                    return Err(Reply::error(format_args!("{address} is already reserved")));
                }
            }
            return database.replace(&old, Some((id, host))).map(|()| true).map_err(Reply::error);
        }
        Ok(false)
    }
}
