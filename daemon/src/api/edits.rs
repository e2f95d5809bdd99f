//! A command that changes the configuration is a commit to running, like any other writer's.

use anyhow::{Context as _, Result, anyhow};
use nestor_datastore::{Datastore, Originator, Replacement};
use nestor_dhcp_core::config::Extent;
use nestor_kea_api::{Change, Reply, Section};
use nestor_translator::{Server, kea};
use serde_json::Value;
use yang5::context::Context;
use yang5::data::DataTree;

use super::backend::Backend;
use super::server_of;
use crate::companion::Companion;
use crate::management::{reload, rows, store, unchanged, vet};

const ORIGIN: &str = "kea-api";

pub fn originator(user: &str) -> Originator {
    Originator { user: Some(user.to_owned()), ..Originator::named(ORIGIN) }
}

/// The top-level containers that make up a section.
pub fn roots(section: Section) -> Vec<&'static str> {
    server_of(section)
        .map_or_else(|| Companion::of(section).map(Companion::root).into_iter().collect(), store::roots_of)
}

fn to_yang(context: &Context, section: Section, config: Value) -> Result<DataTree<'_>> {
    let tree = match Companion::of(section) {
        Some(companion) => companion.to_yang(context, config),
        None => kea::to_yang(context, server_of(section).context("there is no such server")?, config),
    };
    tree.map_err(|errors| failure(&errors))
}

fn failure(errors: &[impl ToString]) -> anyhow::Error {
    anyhow!(errors.iter().take(20).map(ToString::to_string).collect::<Vec<_>>().join("; "))
}

impl Backend {
    /// It takes no lock, which would make others' edits fail meanwhile. The daemon's own commits wait for it; if
    /// another program's comes in between, the change is made again.
    pub(super) fn commit_change(
        &self,
        section: Section,
        user: &str,
        extent: &Extent,
        change: &mut Change<'_>,
    ) -> Result<Result<Reply, Reply>> {
        let _writer = self.plane.gate.enter()?;
        let connection = &self.plane.connection;
        let schema = connection.schema()?;
        let server = server_of(section).context("the agent has no such command")?;
        let scope = || match server {
            Server::Dhcp4 => rows::scope_of(extent, self.servers.v4.service.snapshot().config()),
            Server::Dhcp6 => rows::scope_of(extent, self.servers.v6.service.snapshot().config()),
        };
        let mut session = connection.session(Datastore::Running)?;
        session.set_originator(&originator(user))?;
        let mut reply = None;
        session.modify(&schema, server.module(), scope, |old| {
            let mut config = kea::to_json(&old, server).map_err(|errors| failure(&errors))?;
            let is_made = reply.insert(change(&mut config)).is_ok();
            is_made.then(|| to_yang(&schema, section, config)).transpose()
        })?;
        reply.context("the change was not tried")
    }

    pub(super) fn commit_whole(&self, section: Section, user: &str, config: Value) -> Result<()> {
        let _writer = self.plane.gate.enter()?;
        let schema = self.plane.connection.schema()?;
        let roots = roots(section);
        let Some(server) = server_of(section) else {
            return self.load(section, user, Replacement::new(&roots, &to_yang(&schema, section, config)?));
        };
        let translated = unchanged::to_yang(&self.plane.connection, &schema, server, config);
        let (tree, more) = translated.map_err(|errors| failure(&errors))?;
        self.load(section, user, Replacement { roots: &roots, tree: &tree, more: &more })
    }

    pub(super) fn check_whole(&self, section: Section, config: Value) -> Result<()> {
        let schema = self.plane.connection.schema()?;
        vet::check(&to_yang(&schema, section, config)?).map(drop).map_err(|errors| failure(&errors))
    }

    /// Takes the section from the daemon's files or, if none has it, from startup.
    pub(super) fn commit_sources(&self, section: Section, user: &str) -> Result<()> {
        let plane = &self.plane;
        let _writer = plane.gate.enter()?;
        let (schema, roots) = (plane.connection.schema()?, roots(section));
        let files = plane.sources.read(&schema, Some(&plane.connection))?;
        if files.roots().contains(&roots[0]) {
            return self.load(section, user, files.replacing(&roots));
        }
        let startup = store::read_roots(&plane.connection, &schema, Datastore::Startup, &roots)?;
        self.load(section, user, Replacement::new(&roots, &startup))
    }

    /// Makes a section what it is in `new`, and reads the files that it names again.
    fn load(&self, section: Section, user: &str, new: Replacement<'_>) -> Result<()> {
        let connection = &self.plane.connection;
        let commit = || store::replace(connection, Datastore::Running, &originator(user), new);
        reload::with_files(&self.servers, &[section], commit)
    }
}
