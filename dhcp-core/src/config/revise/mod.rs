//! Makes a configuration from an earlier one and a small change, at a cost that depends on the change.
//!
//! The change comes as two partial copies of the server's JSON. The entries that differ between them are read by the
//! code that reads a whole configuration, and all the others are shared with the earlier one.

#![expect(clippy::result_large_err, reason = "a revision is larger than any extent")]

mod classes;
mod hosts;
mod libraries;
mod networks;
mod outline;
mod subnets;

use serde_json::Value;

pub use self::libraries::NextHook;
use self::outline::{Outline, is_same_but_for};
use super::build::{self, Builder, Parts};
use super::{Changes, Config, Extent};
use crate::diagnostic::Diagnostic;
use crate::exchange::Protocol;
use crate::family::Family;
use crate::grammar::{Findings, Node};
use crate::hook::{Library, read_libraries};
use crate::option::Definitions;
use crate::pattern;

/// The global keys that decide how a reservation is read, besides the names of classes.
pub(super) const BEARING_ON_HOSTS: [&str; 2] = ["option-def", "ip-reservations-unique"];

/// A configuration that [`Config::revise`] has made.
#[non_exhaustive]
pub struct Revision<F: Protocol> {
    /// The configuration.
    pub config: Config<F>,
    /// What [`Snapshot::successor`](crate::Snapshot::successor) must know of it.
    pub changes: Changes<F>,
    /// Its hooks, in order.
    pub hooks: Vec<NextHook<F>>,
    /// The warnings about the parts that have been read again.
    pub warnings: Vec<Diagnostic>,
}

/// Why there is no revision.
#[derive(Debug)]
pub enum Obstacle {
    /// The caller must add this to the extent, and try again. It always names something that the extent lacks.
    Needs(Extent),
    /// The change is refused. These are all the findings, warnings too.
    Faults(Vec<Diagnostic>),
}

impl<F: Protocol> Config<F> {
    /// This configuration with the entries of `before` replaced by those of `after`, and its hook libraries.
    ///
    /// The result is as if [`Self::from_json`] and [`read_libraries`] had been given the whole new JSON. The paths of
    /// findings lead into `after`.
    ///
    /// `before` and `after` are the value under `Dhcp4` or `Dhcp6`, cut down to the same entries. They have the global
    /// settings, what `extent` names, and every class, shared network, subnet and reservation that changes. An entry
    /// that only `before` has is deleted, with all that is inside it. A class that only `after` has goes at the end,
    /// unless `extent` has all classes. The global settings of `after` count only if they differ from those of `before`.
    ///
    /// `known` must be what [`read_libraries`] was given for this configuration. If that was never called, or if
    /// `before` is not a part of this configuration, the answer is that everything is needed.
    ///
    /// ```
    /// use nestor_dhcp_core::config::Extent;
    /// use nestor_dhcp_core::{Config, V4, hook::read_libraries};
    /// use serde_json::json;
    ///
    /// let whole = json!({"reservations": [{"hw-address": "02:00:00:00:00:01"}]});
    /// let (mut config, _) = Config::<V4>::from_json(&whole).unwrap();
    /// read_libraries(&whole, &mut config, &[]);
    ///
    /// let after = json!({"reservations": [{"hw-address": "02:00:00:00:00:02"}]});
    /// let revision = config.revise(&json!({}), &after, &Extent::default(), &[]).unwrap();
    /// assert_eq!(revision.config.hosts.len(), 2);
    /// ```
    pub fn revise(
        &self,
        before: &Value,
        after: &Value,
        extent: &Extent,
        known: &[Library],
    ) -> Result<Revision<F>, Obstacle> {
        let outcome =
            if extent.everything { Ok(afresh(after, known)) } else { in_part(self, before, after, extent, known) };
        match outcome {
            Ok(revision) if revision.warnings.iter().any(Diagnostic::is_error) => {
                Err(Obstacle::Faults(revision.warnings))
            }
            Ok(revision) => Ok(revision),
            // The copies lack something that the extent names, so asking for that again would never end.
            Err(needed) if extent.includes(&needed) => Err(Obstacle::Needs(Extent::everything())),
            Err(needed) => Err(Obstacle::Needs(needed)),
        }
    }
}

/// The revision of a whole JSON. Its `warnings` may include errors.
fn afresh<F: Protocol>(server: &Value, known: &[Library]) -> Revision<F> {
    let (mut config, mut warnings) = Config::draft(server);
    let (plans, more) = read_libraries(server, &mut config, known);
    warnings.extend(more);
    let hooks = plans.into_iter().map(NextHook::New).collect();
    Revision { config, changes: Changes::everything(), hooks, warnings }
}

/// The revision of a partial JSON, or else what more is needed. Its `warnings` may include errors.
fn in_part<F: Protocol>(
    earlier: &Config<F>,
    before: &Value,
    after: &Value,
    extent: &Extent,
    known: &[Library],
) -> Result<Revision<F>, Extent> {
    let settings = has_new_settings::<F>(before, after, extent)?;
    // What is wrong with `before` has been reported already.
    let (ignored, findings) = (Findings::default(), Findings::default());
    let before = Outline::of::<F>(Node::root(before, &ignored));
    let after = Outline::of::<F>(Node::root(after, &findings));

    build::check_grammar::<F>(&after.root);
    let definitions = Definitions::read::<F>(&after.root, None);
    let reviser = Reviser {
        earlier,
        before: &before,
        after: &after,
        extent,
        builder: Builder::new(&after.root, &definitions, earlier.classes.clone()),
        changes: Changes { settings, ..Changes::default() },
        needed: Extent::default(),
    };
    let (outcome, patterns_left) = pattern::within(earlier.allowance.patterns, || reviser.run(&definitions));
    let (mut config, changes) = outcome?;
    config.allowance = earlier.allowance;
    config.allowance.patterns = patterns_left;
    let may_have_run_out = patterns_left < pattern::DEAREST;
    if may_have_run_out || config.classes.id_count() > config.allowance.class_names {
        return Err(Extent::everything());
    }

    let libraries = libraries::Libraries { before: &before, after: &after, extent, changes: &changes, known };
    let hooks = pattern::within_budget(|| libraries.revise(earlier, &mut config))?;
    Ok(Revision { config, changes, hooks, warnings: findings.take() })
}

/// Whether the global settings change. Everything inherits from them, so that needs more than a few entries.
fn has_new_settings<F: Family>(before: &Value, after: &Value, extent: &Extent) -> Result<bool, Extent> {
    if is_same_but_for(before, after, &[F::SUBNETS, "shared-networks", "client-classes", "reservations"]) {
        return Ok(false);
    }
    if BEARING_ON_HOSTS.iter().any(|key| before.get(key) != after.get(key)) {
        return Err(Extent::everything());
    }
    if !extent.all_subnets || !extent.all_classes {
        return Err(Extent { all_subnets: true, all_classes: true, ..Extent::default() });
    }
    Ok(true)
}

/// One revision under way. It carries on when it misses something, so that it can ask for all of that at once.
struct Reviser<'a, F: Family> {
    earlier: &'a Config<F>,
    before: &'a Outline<'a>,
    after: &'a Outline<'a>,
    extent: &'a Extent,
    builder: Builder<'a, F>,
    changes: Changes<F>,
    /// What the partial copies should have had.
    needed: Extent,
}

impl<F: Family> Reviser<'_, F> {
    fn run(mut self, definitions: &Definitions<'_>) -> Result<(Config<F>, Changes<F>), Extent> {
        let root = &self.after.root;
        self.classes();
        let (parameters, options) = if self.changes.settings {
            (self.builder.parameters(root), self.builder.options(root))
        } else {
            (self.earlier.parameters.clone(), self.earlier.options.clone())
        };
        let hosts = self.global_hosts();
        let subnets = self.subnets(&parameters);
        if self.needed != Extent::default() {
            return Err(self.needed);
        }

        let classes = self.builder.classes;
        let config = if self.changes.settings {
            build::with_settings(root, definitions, Parts { parameters, options, hosts, subnets, classes })
        } else {
            Config { hosts, subnets, classes, ..self.earlier.clone() }
        };
        Ok((config, self.changes))
    }
}
