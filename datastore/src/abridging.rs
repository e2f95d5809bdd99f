//! Keeps a commit of very many entries from costing more in sysrepo than in all the rest.
//!
//! sysrepo works out a diff, copies it to each subscriber twice, and makes a notification that lists every changed
//! leaf. If no other program subscribes, nobody needs those. sysrepo is then shown one changed entry of each module, so
//! that it locks and announces the commit as usual, and the plugin stores all of it.

use std::collections::BTreeSet;

use nestor_storage::rows::layout;
use nestor_storage::{Changes, Focus, RowPath, Scope};
use nestor_yang::Node;
use yang5::data::DataTree;

use crate::owner::PRIORITY;
use crate::{Connection, Datastore, GetOptions, Result, Session, plugin};

/// sysrepo takes about half a second over this many rows.
const MANY_ROWS: usize = 5000;

impl Connection {
    /// The rows that sysrepo is to see of `changes`, if it can be spared the others. The result must be known to be valid.
    pub(crate) fn abridged_scope(&self, datastore: Datastore, changes: &Changes) -> Result<Option<Scope>> {
        if changes.len() < MANY_ROWS || self.has_dependents()? {
            return Ok(None);
        }
        let mut scope = Scope::default();
        for module in changes.modules().into_iter().filter(|module| layout::module(module).is_some()) {
            if self.has_other_subscribers(datastore, module)? {
                return Ok(None);
            }
            let is_entry = |path: &&RowPath| path.module() == module && path.parent().is_some();
            if let Some(first) = changes.iter().map(|(path, _)| path).find(is_entry) {
                scope.add_entry(first.clone());
            }
        }
        Ok(Some(scope))
    }

    /// Whether anybody but the owner of commits subscribes to a module's changes.
    fn has_other_subscribers(&self, datastore: Datastore, module: &str) -> Result<bool> {
        let schema = self.schema()?;
        let xpath = format!("/sysrepo-monitoring:sysrepo-state/module[name='{module}']/subscriptions/change-sub");
        let state = self.session(Datastore::Operational)?.get(&schema, &xpath, GetOptions::default())?;
        let lists = Node::roots(&state).flat_map(Node::children).flat_map(|it| it.children_named("subscriptions"));
        let identity = format!("ietf-datastores:{}", name_of(datastore));
        let owners_priority = PRIORITY.to_string();
        let is_anothers = |subscription: Node<'_>| {
            subscription.leaf("datastore") == Some(&identity) && subscription.leaf("priority") != Some(&owners_priority)
        };
        Ok(lists.flat_map(Node::children).any(is_anothers))
    }
}

impl Session {
    /// Completes sysrepo's own notification of an abridged commit with one that says that all has been replaced.
    pub(crate) fn announce_replacement(&mut self, modules: BTreeSet<&str>) {
        if self.datastore == Datastore::Candidate {
            return;
        }
        // The commit stands in any case.
        if let Err(error) = self.send_replacement(modules) {
            tracing::warn!("NESTOR_REPLAY_SKIPPED a commit's notification is not sent or not kept: {error}");
        }
    }

    fn send_replacement(&mut self, modules: BTreeSet<&str>) -> Result<()> {
        const NOTIFICATION: &str = "/ietf-netconf-notifications:netconf-config-change";
        let schema = self.connection().schema()?;
        let mut leaves = vec![
            ("changed-by/username".to_owned(), self.author().user),
            ("changed-by/session-id".to_owned(), self.originator.session_id.to_string()),
            ("datastore".to_owned(), name_of(self.datastore).to_owned()),
        ];
        let mut edits = 0;
        for module in modules.into_iter().filter_map(|name| schema.get_module_implemented(name)) {
            for root in module.data().filter(|root| root.is_config()) {
                edits += 1;
                leaves.push((format!("edit[{edits}]/target"), format!("/{}:{}", module.name(), root.name())));
                leaves.push((format!("edit[{edits}]/operation"), "replace".to_owned()));
            }
        }

        let mut notification = DataTree::new(&schema);
        for (path, value) in leaves {
            notification.new_path(&format!("{NOTIFICATION}/{path}"), Some(&value), false)?;
        }
        // sysrepo loads the modules that the notification's paths lead into, and needs none of their entries.
        plugin::focused(Focus::default(), || self.send_notification(notification)).0
    }
}

fn name_of(datastore: Datastore) -> &'static str {
    match datastore {
        Datastore::Startup => "startup",
        Datastore::Running => "running",
        Datastore::Candidate => "candidate",
        Datastore::Operational => "operational",
    }
}
