//! Checks a change to one server by translating only the rows that bear on it, as they were and as they become.

use std::collections::{BTreeMap, BTreeSet};

use nestor_dhcp_core::config::{Extent, IdentifierKind, ReservationKey};
use nestor_dhcp_core::{Config, Diagnostic, Family, SubnetId, hex};
use nestor_storage::{Changes, RowPath, Scope};
use nestor_translator::{NodeError, Server};
use serde_json::Value;

use super::half::{Half, Next};
use super::revision::{Obstacle, Revised, revise};
use super::rows::{self, Source};
use super::vet::{Rejection, Translated};
use crate::secrets;
use crate::service::Identified;

/// From this many changed rows on, translating everything once is quicker than translating them twice.
const MANY_ROWS: usize = 20_000;

/// `None` if the whole configuration has to be read.
pub fn prepare<F: Identified>(
    half: &Half<F>,
    source: Source<'_, '_>,
    changes: &Changes,
) -> Result<Option<Next<F>>, Rejection> {
    if changes.len() > MANY_ROWS {
        return Ok(None);
    }
    let server = half.server;
    let modules = rows::modules_of(server);
    let snapshot = half.service.snapshot();
    let config = snapshot.config();
    let Some(changed) = Changed::by(changes, server) else { return Ok(None) };
    let mut extent = first_extent(server, source, changes)?;
    while !extent.everything {
        let mut scope = rows::scope_of(&extent, config);
        scope.extend(changed.scope.clone());
        let old_tree = source.tree(&modules, &scope, &Changes::default())?;
        let new_tree = source.tree(&modules, &scope, changes)?;
        let reject = |errors: Vec<NodeError>| Rejection::of(&new_tree, &errors);
        let after = Translated::new(&new_tree, server).map_err(reject)?;
        let Ok(before) = Translated::new(&old_tree, server) else { return Ok(None) };
        if after.0.inherits_much() {
            return Ok(None);
        }

        let outcome = match changed.ietf_needs([&before.0.json, &after.0.json], config, &extent) {
            Some(needs) => Err(Obstacle::Needs(needs)),
            None => revise(&half.service, &before.0.json, &after.0.json, &extent),
        };
        match outcome {
            Ok(Revised { prepared, warnings }) => {
                let warnings = secrets::masked(&new_tree, &after.locate(warnings));
                return Ok(Some(Next::revised(
                    prepared,
                    &after.0.json,
                    changes_globals(server, changes, &extent),
                    warnings,
                )));
            }
            Err(Obstacle::Faults(findings)) => {
                return Err(reject(after.locate(findings.into_iter().filter(Diagnostic::is_error))));
            }
            Err(Obstacle::Needs(more)) => {
                let so_far = extent.clone();
                extent.extend(more);
                extent.everything |= extent == so_far;
            }
        }
    }
    Ok(None)
}

/// The subnets of an IETF model add to the global list of interfaces.
fn changes_globals(server: Server, changes: &Changes, extent: &Extent) -> bool {
    extent.all_subnets || rows::modules_of(server).iter().any(|it| changes.get(&RowPath::of_module(it)).is_some())
}

/// What the translation needs besides the changed rows, whatever they say.
fn first_extent(server: Server, source: Source<'_, '_>, changes: &Changes) -> nestor_storage::Result<Extent> {
    let mut extent = Extent::default();
    let mut changes_a_subnet = false;
    for (path, change) in changes.iter() {
        let list = path.own_list();
        if path.module() == server.ietf_module() {
            // The subnets inherit from the module's own row.
            extent.all_subnets |= path.parent().is_none() || list == rows::ietf_subnets(server);
        } else if path.module() == server.module() && path.list_name() == server.subnets() {
            changes_a_subnet = true;
        } else if path.module() == server.module() && path.list_name() == rows::CLASSES {
            let [old, new] = [&change.old, &change.new].map(|row| row.as_ref().and_then(|row| row.position));
            let is_appended = old.is_none() && new > source.reader.last_position(source.store, &list)?;
            extent.all_classes |= old != new && !is_appended;
        }
    }
    // The two models share the ids and the prefixes, which only the translation checks.
    if changes_a_subnet && source.reader.has_entries(&rows::ietf_subnets(server))? {
        extent.all_subnets = true;
    }
    Ok(extent)
}

/// The changed rows, and those that are translated together with them.
struct Changed {
    scope: Scope,
    /// The allocation ranges of ietf-dhcpv6-server in which something changes that reservations inherit.
    inheriting_ranges: BTreeSet<String>,
}

impl Changed {
    /// `None` if that is all rows.
    fn by(changes: &Changes, server: Server) -> Option<Self> {
        let mut changed = Self { scope: Scope::default(), inheriting_ranges: BTreeSet::new() };
        for (path, _) in changes.iter() {
            changed.scope.add_entry(path.clone());
            if server != Server::Dhcp6 || path.module() != server.ietf_module() {
                continue;
            }
            let mut ancestors = std::iter::successors(Some(path.clone()), RowPath::parent);
            let range = ancestors.find(|above| above.own_list() == rows::ietf_subnets(server))?;
            rows::add_ietf_subnet(&mut changed.scope, &range);
            if path.branch().is_some_and(|list| !list.branches.is_empty()) {
                changed.inheriting_ranges.extend(range.keys());
            }
        }
        Some(changed)
    }

    /// What is missing for the subnets of an IETF model to be translated as they are in the whole configuration.
    fn ietf_needs<F: Family>(
        &self,
        [before, after]: [&Value; 2],
        config: &Config<F>,
        extent: &Extent,
    ) -> Option<Extent> {
        let mut needs = Extent::default();
        let new_subnets = named_subnets::<F>(after);
        for (name, (id, old)) in named_subnets::<F>(before) {
            // One that sets no id gets one that no other has. So a partial translation can give it another than the
            // whole does, and a change to one subnet can renumber others.
            let Some(served) = config.subnets.by_id(id).filter(|it| it.extras.name.as_deref() == Some(name)) else {
                needs.all_subnets = true;
                continue;
            };
            if extent.all_reservations_of.contains(&id) {
                continue;
            }
            let kept = new_subnets.get(name).filter(|(new_id, _)| *new_id == id);
            let Some((_, new)) = kept.filter(|_| !self.inheriting_ranges.contains(name)) else {
                needs.all_reservations_of.insert(id);
                continue;
            };
            // In ietf-dhcpv6-server, all the rows of one client make up one reservation.
            let hosts = [old, new].into_iter().filter_map(|subnet| subnet["reservations"].as_array()).flatten();
            for duid in hosts.filter_map(|host| host["duid"].as_str()) {
                let kind = IdentifierKind::Duid;
                let key = ReservationKey { subnet: id, kind, identifier: duid.to_owned() };
                let is_served =
                    hex::decode(duid).is_some_and(|bytes| served.hosts.by_identifier(kind, &bytes).is_some());
                if is_served && !extent.reservations.contains(&key) {
                    needs.reservations.insert(key);
                }
            }
        }
        (needs != Extent::default()).then_some(needs)
    }
}

fn named_subnets<F: Family>(json: &Value) -> BTreeMap<&str, (SubnetId, &Value)> {
    let mut subnets = BTreeMap::new();
    for subnet in json[F::SUBNETS].as_array().into_iter().flatten() {
        let name = subnet["user-context"]["nestor"]["name"].as_str();
        let id = subnet["id"].as_u64().and_then(|id| u32::try_from(id).ok());
        if let Some((name, id)) = name.zip(id) {
            subnets.insert(name, (SubnetId(id), subnet));
        }
    }
    subnets
}
