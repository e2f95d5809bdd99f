//! Copies options into each scope that inherits them, within a bound. A large option that thousands of pools inherit
//! would otherwise turn a small configuration into gigabytes.

use std::cell::Cell;

use yang5::data::DataNodeRef;

use super::Sourced;
use super::node::Node;
use crate::NodeError;

const BYTES_TO_BEGIN_WITH: usize = 32 << 20;
/// Each scope adds this much, which is more than a packet has room for.
const BYTES_FOR_EACH_SCOPE: usize = 4 << 10;
/// What an option counts for besides its data.
const OVERHEAD: usize = 100;

pub struct Copier {
    /// `None` once the bound has been passed.
    bytes_left: Cell<Option<usize>>,
    /// Some scope has taken more than it adds.
    has_drawn_on_reserve: Cell<bool>,
}

impl Copier {
    pub fn new() -> Self {
        Self { bytes_left: Cell::new(Some(BYTES_TO_BEGIN_WITH)), has_drawn_on_reserve: Cell::new(false) }
    }

    /// Copies the options, or gives none once the bound has been passed.
    pub fn copy<'a>(&self, options: &[Sourced<'a>]) -> Vec<Sourced<'a>> {
        let size = |option: &Sourced<'_>| OVERHEAD + option.value["data"].as_str().map_or(0, str::len);
        let cost: usize = options.iter().map(size).sum();
        if cost > BYTES_FOR_EACH_SCOPE {
            self.has_drawn_on_reserve.set(true);
        }
        let spend = |left: usize| (left + BYTES_FOR_EACH_SCOPE).checked_sub(cost);
        self.bytes_left.set(self.bytes_left.get().and_then(spend));
        if self.bytes_left.get().is_none() {
            return Vec::new();
        }
        options.iter().map(|option| Sourced::new(option.value.clone(), &option.node)).collect()
    }

    /// Whether the bound could be passed, if there were more of the same.
    pub fn has_drawn_on_reserve(&self) -> bool {
        self.has_drawn_on_reserve.get()
    }

    /// The error for the whole of `root`, if any options were left out.
    pub fn error(&self, root: &DataNodeRef<'_>) -> Option<NodeError> {
        let message = "the options that its pools inherit are far too large for a packet";
        self.bytes_left.get().is_none().then(|| root.error(message))
    }
}
