//! Prepares a server's next configuration from a partial copy of its JSON, before and after a change.

use std::mem;

use nestor_dhcp_core::Diagnostic;
use nestor_dhcp_core::config::Extent;
pub use nestor_dhcp_core::config::Obstacle;
use nestor_kea_api::Section;
use serde_json::Value;

use crate::libraries;
use crate::service::{Identified, Prepared, Service};

/// A change that has been checked, and that [`Service::commit`] can serve.
pub struct Revised<F: Identified> {
    pub prepared: Prepared<F>,
    /// They are about the parts that have been read again. Their paths lead into the JSON after the change.
    pub warnings: Vec<Diagnostic>,
}

/// Prepares what `service` serves now, with the entries of `before` replaced by those of `after`.
///
/// [`Config::revise`](nestor_dhcp_core::Config::revise) says what the two must hold. If `extent` is everything,
/// `before` is not looked at. No other commit may come between this call and the commit of its result.
#[expect(clippy::result_large_err, reason = "a revision is larger than any extent")]
pub fn revise<F: Identified>(
    service: &Service<F>,
    before: &Value,
    after: &Value,
    extent: &Extent,
) -> Result<Revised<F>, Obstacle> {
    let check_control_sockets = || nestor_kea_api::check(Section::of::<F>(), after);
    let mut revision = match service.snapshot().config().revise(before, after, extent, libraries::known()) {
        Ok(revision) => revision,
        Err(Obstacle::Faults(findings)) => return Err(Obstacle::Faults([findings, check_control_sockets()].concat())),
        Err(needs) => return Err(needs),
    };

    let mut findings = mem::take(&mut revision.warnings);
    if !revision.changes.keeps_settings() {
        findings.extend(check_control_sockets());
    }
    if findings.iter().any(Diagnostic::is_error) {
        return Err(Obstacle::Faults(findings));
    }
    let prepared = service.prepare_revision(revision, after).map_err(|fault| Obstacle::Faults(vec![fault]))?;
    Ok(Revised { prepared, warnings: findings })
}
