//! Operational state. Each piece has a provider of its own, so sysrepo asks only for what a filter can select.

mod ietf;
mod kea;
mod narrow;
mod status;

use std::sync::Arc;

use anyhow::Result;
use nestor_datastore::{Connection, Refusal, StateRequest, Subscription};
use yang5::data::{DataNodeRef, DataTree};
use yang5::schema::SchemaNodeKind;

use super::servers::Servers;
use super::store::module_of;

pub fn subscribe(connection: &Connection, servers: &Arc<Servers>) -> Result<Vec<Subscription>> {
    let mut providers = Providers { connection, servers, subscriptions: Vec::new() };
    kea::provide(&mut providers)?;
    ietf::provide(&mut providers)?;
    status::provide(&mut providers)?;
    Ok(providers.subscriptions)
}

struct Providers<'a> {
    connection: &'a Connection,
    servers: &'a Arc<Servers>,
    subscriptions: Vec<Subscription>,
}

impl Providers<'_> {
    /// Has `provide` add what is at `path`, to each instance of the parent.
    fn add(
        &mut self,
        path: &str,
        provide: impl Fn(&Servers, &StateRequest<'_>, &mut DataNodeRef<'_>) -> Result<(), Refusal> + Send + 'static,
    ) -> Result<()> {
        self.add_tree(path, move |servers, request, tree| {
            // The tree is the parent and its ancestors, with their keys.
            let parent = tree.traverse().filter(|node| node.schema().kind() != SchemaNodeKind::Leaf).last();
            parent.map_or(Ok(()), |mut parent| provide(servers, request, &mut parent))
        })
    }

    fn add_tree(
        &mut self,
        path: &str,
        provide: impl for<'a> Fn(&Servers, &StateRequest<'a>, &mut DataTree<'a>) -> Result<(), Refusal> + Send + 'static,
    ) -> Result<()> {
        let servers = Arc::clone(self.servers);
        let subscription = self
            .connection
            .subscribe_state(module_of(path), path, move |request, tree| provide(&servers, request, tree));
        self.subscriptions.push(subscription?);
        Ok(())
    }
}
