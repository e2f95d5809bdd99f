//! `libdhcp_run_script.so`: a script is called for each lease event, with the facts in its environment.

mod variables;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use nestor_dhcp_core::hook::{Act, Change, Context, Hook, Opener, Reads, Setup};
use nestor_dhcp_core::{Lease, LeaseState, Protocol};

use self::variables::Variables;
use crate::support::scripts::{self, Job, Runner, USUAL_TIME};
use crate::support::wire::{v4, v6};

struct RunScript {
    script: PathBuf,
    time: Duration,
    holds_replies: bool,
    runner: Arc<Runner>,
}

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS);
    let parameters = setup.parameters.only(&["name", "sync", "timeout"]);
    let (name, holds_replies) = (parameters.need::<&str>("name")?.to_owned(), parameters.read("sync") == Some(true));
    let time = parameters.positive("timeout").map_or(USUAL_TIME, |seconds| Duration::from_secs(seconds.into()));
    Some(Box::new(move |environment| {
        Ok(Arc::new(RunScript { script: scripts::find(&name)?, time, holds_replies, runner: Runner::of(environment)? }))
    }))
}

impl RunScript {
    /// A `#` in the event's name stands for the family.
    fn job<F: Protocol>(&self, event: &str, variables: Variables<F>) -> Job {
        let (script, argument) = (self.script.clone(), F::numbered(event));
        Job { script, argument, variables: variables.into_pairs(), time: self.time }
    }

    fn of_change<F: Protocol>(&self, context: &Context<'_, F>, change: &Change<F>) -> Option<Job> {
        let (mut variables, old) = (Variables::of_query(context), change.old.as_ref());
        let (event, lease) = match (change.act, context.query.kind()) {
            (Act::Released, _) => ("lease#_release", old?),
            (Act::Declined, _) => ("lease#_decline", old?),
            (Act::Registered, _) => {
                variables.set("ADDRESS6", change.lease.address);
                old.inspect(|old| variables.lease("OLD_LEASE6", old));
                variables.lease("NEW_LEASE6", &change.lease);
                return Some(self.job("addr6_register", variables));
            }
            (Act::Granted | Act::Reused, kind)
                if change.was_own && (F::IS_V4 || matches!(kind, v6::RENEW | v6::REBIND)) =>
            {
                variables.renewal(context, &change.lease);
                (if !F::IS_V4 && kind == v6::REBIND { "lease6_rebind" } else { "lease#_renew" }, &change.lease)
            }
            _ => return None,
        };
        variables.lease("LEASE#", lease);
        Some(self.job(event, variables))
    }

    fn of_packet<F: Protocol>(&self, context: &Context<'_, F>) -> Option<Job> {
        let changes = || context.changes().iter().filter(|change| change.act != Act::Offered);
        let commits = match context.query.kind() {
            kind if F::IS_V4 => matches!(kind, v4::REQUEST | v4::RELEASE | v4::DECLINE),
            kind => matches!(kind, v6::REQUEST | v6::RENEW | v6::REBIND | v6::RELEASE | v6::DECLINE),
        };
        let mut variables = (commits || changes().next().is_some()).then(|| Variables::of_query(context))?;
        let is_gone = |change: &&Change<F>| matches!(change.act, Act::Released | Act::Revoked);
        let stored = changes().filter(|change| !is_gone(change) && change.act != Act::Reused);
        variables.leases("LEASES#", stored.map(|change| &change.lease).collect());
        variables.leases("DELETED_LEASES#", changes().filter(is_gone).map(|change| &change.lease).collect());
        Some(self.job("leases#_committed", variables))
    }
}

impl<F: Protocol> Hook<F> for RunScript {
    fn stop(&self) {
        self.runner.finish();
    }

    fn committed(&self, context: &mut Context<'_, F>) {
        let of_changes = context.changes().iter().filter_map(|change| self.of_change(context, change));
        for job in of_changes.chain(self.of_packet(context)).collect::<Vec<_>>() {
            let runner = self.runner.clone();
            let (sender, running) = tokio::sync::oneshot::channel();
            // It runs even if the reply finds no place to wait.
            context.once_stored(move || _ = sender.send(runner.run(job)));
            if self.holds_replies {
                context.hold(|| async {
                    if let Ok(running) = running.await {
                        running.await;
                    }
                    true
                });
            }
        }
    }

    fn expired(&self, lease: &Lease<F>, is_removed: bool) -> bool {
        let mut variables = Variables::default();
        variables.lease("LEASE#", lease);
        let recovery = (lease.state == LeaseState::Declined).then(|| self.job("lease#_recover", variables.clone()));
        variables.set("REMOVE_LEASE", is_removed && recovery.is_none());
        [self.job("lease#_expire", variables)].into_iter().chain(recovery).for_each(|job| drop(self.runner.run(job)));
        true
    }
}
