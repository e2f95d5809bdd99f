//! Commits a command's change, which it makes to a partial copy of the configuration.

use nestor_dhcp_core::config::Extent;
use nestor_dhcp_core::{Config, Protocol};
use serde_json::Value;

use super::{Call, Outcome};
use crate::Reply;

/// How often a change starts again because other writers have moved the entries that it is about.
const MOST_TRIES: usize = 20;

impl<F: Protocol> Call<'_, F> {
    /// Commits what `change` makes of the entries of `extent`.
    pub(super) fn edit(&self, extent: &Extent, mut change: impl FnMut(&mut Value) -> Outcome) -> Outcome {
        self.daemon.edit_within(self.section, self.user, extent, &mut change)
    }

    /// The same for an extent that depends on the configuration. `needs` works it out from what is being served, and
    /// from as much of the JSON as is known.
    ///
    /// Another writer may commit before this edit has its turn. So `needs` is asked again once it has, and if the copy
    /// lacks anything by then, the edit starts again with more.
    pub(super) fn edit_as_needed(
        &self,
        needs: impl Fn(&Config<F>, &Value) -> Extent,
        mut change: impl FnMut(&mut Value) -> Outcome,
    ) -> Outcome {
        let overtaken =
            || Reply::error(format_args!("the configuration changed {MOST_TRIES} times meanwhile; try again"));
        let mut extent = needs(self.service.snapshot().config(), &self.settings);
        for _ in 0..MOST_TRIES {
            let mut lacking = None;
            let outcome = self.edit(&extent, |copy| {
                let needed = needs(self.service.snapshot().config(), copy);
                lacking = (!extent.includes(&needed)).then_some(needed);
                if lacking.is_some() { Err(overtaken()) } else { change(copy) }
            });
            match lacking {
                Some(more) => extent.extend(more),
                None => return outcome,
            }
        }
        Err(overtaken())
    }
}
