//! Decides which hook libraries a change concerns, and reads those again.

use serde_json::Value;

use super::outline::{Outline, Placed, entries};
use crate::config::{Changes, Config, Extent};
use crate::exchange::Protocol;
use crate::hook::{Library, Plan, Reading, Reads, Shelf};
use crate::types::SubnetId;

/// One hook of a revised configuration.
pub enum NextHook<F: Protocol> {
    /// The hook that has this place among those of the earlier configuration's libraries goes on as it is.
    Kept(usize),
    /// A hook that must be opened.
    New(Plan<F>),
}

/// A change, as the hook libraries see it.
pub(super) struct Libraries<'a, F: Protocol> {
    pub before: &'a Outline<'a>,
    pub after: &'a Outline<'a>,
    pub extent: &'a Extent,
    pub changes: &'a Changes<F>,
    pub known: &'a [Library],
}

impl<F: Protocol> Libraries<'_, F> {
    /// The hooks of `config`, or else the entries that a library must see.
    pub fn revise(&self, earlier: &Config<F>, config: &mut Config<F>) -> Result<Vec<NextHook<F>>, Extent> {
        let Some(earlier) = &earlier.libraries else { return Err(Extent::everything()) };
        // The places of the libraries hold only as long as the global settings do.
        let earlier = if self.changes.settings { &[] } else { &earlier[..] };
        let shelf = Shelf::of(&self.after.root, self.known);
        let mut hooks = Vec::new();
        let mut readings = Vec::new();
        let mut hooks_passed = 0;
        for place in 0..shelf.len() {
            if let Some(&reading) = earlier.get(place) {
                hooks_passed += usize::from(reading.has_hook);
                if !self.concerns(reading) {
                    if reading.has_hook {
                        hooks.push(NextHook::Kept(hooks_passed - 1));
                    }
                    readings.push(reading);
                    continue;
                }
                self.check_extent(reading)?;
            }
            let (plan, reading) = shelf.read(place, config);
            // Only now is it known what a new library reads.
            self.check_extent(reading)?;
            hooks.extend(plan.map(NextHook::New));
            readings.push(reading);
        }
        config.libraries = Some(readings.into());
        Ok(hooks)
    }

    fn concerns(&self, reading: Reading) -> bool {
        let Some(reads) = reading.reads else { return true };
        reads.checked_subnets && self.changes.layout
            || reads.of_subnets.iter().any(|pointer| self.changes_in_subnets(pointer))
            || reads.of_classes.iter().any(|pointer| self.changes_in_classes(pointer))
    }

    /// Whether any subnet has another value at `pointer` than before, in its own JSON or in that of its network.
    fn changes_in_subnets(&self, pointer: &str) -> bool {
        self.changes
            .subnets
            .iter()
            .any(|id| values_at(self.before.subnets.get(id), pointer) != values_at(self.after.subnets.get(id), pointer))
    }

    /// Whether there is any change in the classes that have a value at `pointer`.
    fn changes_in_classes(&self, pointer: &str) -> bool {
        let has_value = |class: &&Value| class.pointer(pointer).is_some();
        let before = entries(&self.before.root, "client-classes").iter().filter(has_value);
        let after = entries(&self.after.root, "client-classes").iter().filter(has_value);
        before.ne(after)
    }

    /// Asks for the entries that a library reads, unless the extent has them.
    fn check_extent(&self, reading: Reading) -> Result<(), Extent> {
        let mut needed = Extent::default();
        if let Some(Reads { of_subnets, of_classes, .. }) = reading.reads {
            needed.all_subnets = !of_subnets.is_empty();
            needed.all_classes = !of_classes.is_empty();
        } else {
            needed.all_subnets = true;
            needed.all_classes = true;
            needed.all_reservations_of.insert(SubnetId(0));
        }
        if self.extent.includes(&needed) { Ok(()) } else { Err(needed) }
    }
}

fn values_at<'a>(subnet: Option<&Placed<'a>>, pointer: &str) -> [Option<&'a Value>; 2] {
    let Some(Placed { node, network }) = subnet else { return [None; 2] };
    [node.value().pointer(pointer), network.as_ref().and_then(|network| network.value().pointer(pointer))]
}
