//! Puts a configuration and a handover into an instance, whether its daemon is up or down.

use std::path::Path;

use anyhow::{Context, Result};
use nestor_datastore::{Connection, Datastore, Originator, Replacement, Schema};
use nestor_dhcp_core::{Protocol, V6};
use nestor_lease_store::{Compaction, LeaseFile};
use yang5::data::DataTree;

use super::{Handover, places};
use crate::instance::{HANDOVER_LOCK, Instance, ROLLBACK_FILE, write_atomically};
use crate::management::{room, store};
use crate::service::{Arrival, Places};

pub struct Delivery<'a> {
    /// One of [`Handover::ORIGINS`].
    pub origin: &'static str,
    pub running: Replacement<'a>,
    /// It has the same roots.
    pub startup: Replacement<'a>,
    pub handover: Handover,
}

impl Delivery<'_> {
    /// All that can be refused is tried before anything changes. Running and startup are stored by one transaction, and
    /// if this process is killed after that, the daemon takes the handover by itself.
    pub fn deliver(self, instance: &Instance, connection: &Connection, schema: &Schema) -> Result<()> {
        let _alone = instance.lock(HANDOVER_LOCK)?;
        let Self { origin, running, startup, handover } = self;
        let roots = running.roots;
        let state_dir = &instance.state_dir;
        anyhow::ensure!(
            !state_dir.join(ROLLBACK_FILE).exists(),
            "a confirmed commit is waiting; confirm or cancel it, or start Nestor to undo it"
        );
        let mut saving =
            store::locked(connection, Datastore::Startup, origin, roots).context("cannot write startup")?;
        // The users and the access rules are in files of sysrepo's, which that transaction cannot hold.
        let mut in_files = roots.to_vec();
        in_files.retain(|root| store::copied_modules().contains(&store::module_of(root)));
        if !in_files.is_empty() {
            room::require(connection.repository_path())?;
        }
        let write = || -> Result<()> {
            let mut session = connection.session(Datastore::Running)?;
            session.set_originator(&Originator::named(origin))?;
            session.replace_roots(schema, running, Some(startup)).context("cannot write running")
        };

        let claim = instance.try_claim()?;
        handover.stage(connection, state_dir)?;
        let delivered = match claim {
            None => write().and_then(|()| hand_over(connection, schema, state_dir)),
            // Running is written with no daemon too, because it outlives one.
            Some(_) => store::recording_copies(connection, origin, || settle(handover, running.tree, state_dir, write)),
        };
        if delivered.is_ok() || Handover::left_over(connection, state_dir)?.is_none() {
            Handover::unstage(state_dir);
        }
        delivered?;
        store::replace_in(&mut saving, schema, startup.tree, &in_files).context("cannot write startup")
    }
}

/// With no daemon, this process writes the leases and the DUID. They take effect only once `write` has succeeded.
fn settle(
    handover: Handover,
    config: &DataTree<'_>,
    state_dir: &Path,
    write: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let (v4, v6) = handover.into_arrivals();
    let duid = v6.as_ref().and_then(|arrival| arrival.duid.clone());
    let duid = duid.map(|duid| places::<V6>(config, state_dir).map(|it| (it.duid_file, duid))).transpose()?;
    let drafts = [draft(v4, config, state_dir)?, draft(v6, config, state_dir)?];
    write()?;
    for (_file, draft) in drafts.into_iter().flatten() {
        draft.finish()?;
    }
    duid.map_or(Ok(()), |(path, duid)| write_atomically(&path, &duid.to_string()))
}

/// A commit that changes nothing does not reach the daemon, which must then be asked to take the handover.
fn hand_over(connection: &Connection, schema: &Schema, state_dir: &Path) -> Result<()> {
    if Handover::is_staged(state_dir) {
        let mut call = DataTree::new(schema);
        call.new_path("/nestor-dhcp:take-handover", None, false)?;
        connection.session(Datastore::Running)?.send_rpc(schema, call)?;
    }
    Ok(())
}

/// Writes what the lease file is to hold, as a compaction that has no effect until it is finished.
fn draft<F: Protocol>(
    arrival: Option<Arrival<F>>,
    config: &DataTree<'_>,
    state_dir: &Path,
) -> Result<Option<(LeaseFile, Compaction)>> {
    let Some(arrival) = arrival else { return Ok(None) };
    let Places { lease_file, is_in_sql, .. } = places::<F>(config, state_dir)?;
    anyhow::ensure!(!is_in_sql || arrival.leases.is_empty(), "{} leases go into SQL with nestor db load", F::NAME);
    anyhow::ensure!(
        lease_file.is_some() || arrival.leases.is_empty(),
        "{} leases would be lost, since \"persist\" is false and Nestor is not running",
        F::NAME
    );
    let Some(path) = lease_file else { return Ok(None) };
    let (mut file, present) = LeaseFile::open::<F>(&path, None)?;
    let mut leases = present.leases;
    let written = || -> std::io::Result<Compaction> {
        // This one takes in what an interrupted compaction left, so that the next sets every row aside.
        let mut tidying = file.start_compaction()?;
        tidying.add(&leases.values().cloned().collect::<Vec<_>>())?;
        tidying.finish()?;
        leases.retain(|_, _| !arrival.replaces);
        for (address, lease) in &arrival.leases {
            if arrival.prevails(lease, leases.get(address)) {
                leases.insert(*address, lease.clone());
            }
        }
        let mut draft = file.start_compaction()?;
        draft.add(&leases.into_values().collect::<Vec<_>>()).map(|()| draft)
    };
    let draft = written().with_context(|| format!("cannot write {}", path.display()))?;
    Ok(Some((file, draft)))
}
