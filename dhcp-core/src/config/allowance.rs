//! How much revisions may still add to a configuration before it must be built afresh.
//!
//! A revision cannot tell when the last use of a class name or of a regular expression goes, so both only pile up.

use super::Classes;
use crate::family::Family;

/// How many class names revisions may add, beyond as many again as a whole build found.
const SPARE_CLASS_NAMES: usize = 10_000;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Allowance {
    /// What is left of the memory for regular expressions, in bytes.
    pub patterns: usize,
    /// The most class names that the configuration may have.
    pub class_names: usize,
}

impl Allowance {
    pub fn after_whole_build<F: Family>(patterns: usize, classes: &Classes<F>) -> Self {
        Self { patterns, class_names: 2 * classes.id_count() + SPARE_CLASS_NAMES }
    }
}
