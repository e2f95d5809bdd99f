//! Prepares a server's next configuration from a partial copy of its JSON, before and after a change.

use nestor_dhcp_core::Diagnostic;
use nestor_dhcp_core::config::Extent;
use serde_json::Value;

use super::vet::{self, Vetted};
use crate::service::{Identified, Prepared, Service};

/// A change that has been checked, and that [`Service::commit`] can serve.
pub struct Revised<F: Identified> {
    pub prepared: Prepared<F>,
    /// Their paths lead into the JSON after the change.
    pub warnings: Vec<Diagnostic>,
}

/// Why a change has not been prepared.
pub enum Obstacle {
    /// The caller must add this to the extent, and try again.
    Needs(Extent),
    /// The change is refused. The paths lead into the JSON after the change.
    Faults(Vec<Diagnostic>),
}

/// Prepares what `service` serves now, with the entries of `before` replaced by those of `after`.
///
/// Both hold at least the entries that `extent` names.
pub fn revise<F: Identified>(
    service: &Service<F>,
    _before: &Value,
    after: &Value,
    extent: &Extent,
) -> Result<Revised<F>, Obstacle> {
    if !extent.everything {
        return Err(Obstacle::Needs(Extent::everything()));
    }
    let Vetted { config, hooks, warnings } = vet::config(after).map_err(Obstacle::Faults)?;
    let prepared = service.prepare(config, (after, hooks), None).map_err(|fault| Obstacle::Faults(vec![fault]))?;
    Ok(Revised { prepared, warnings })
}
