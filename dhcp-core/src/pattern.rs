//! Compiles the regular expressions of a configuration, within a bound on the memory that they take together.
//!
//! Twenty characters can make an automaton of megabytes, so the size of a configuration is no bound by itself.

use std::cell::Cell;

use regex::Error;
use regex::bytes::{Regex, RegexBuilder};

pub(crate) const BUDGET: usize = 256 << 20;

/// The limits that are tried in turn, each with what a pattern that fits it is taken to cost.
const SIZES: [(usize, usize); 3] = [(8 << 10, 2 << 10), (256 << 10, 256 << 10), (10 << 20, 10 << 20)];

/// The most that one attempt to compile a pattern takes from a budget.
pub(crate) const DEAREST: usize = SIZES[SIZES.len() - 1].1;

thread_local! {
    /// What is left for the configuration that this thread is reading, if it is reading one.
    static LEFT: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Runs `read` with one budget for all the patterns that it compiles, however deep in a parser they are.
pub(crate) fn within_budget<T>(read: impl FnOnce() -> T) -> T {
    within(BUDGET, read).0
}

/// The same with a budget of `bytes`. It also returns what is left of them.
pub(crate) fn within<T>(bytes: usize, read: impl FnOnce() -> T) -> (T, usize) {
    struct Restore(Option<usize>);

    impl Drop for Restore {
        fn drop(&mut self) {
            LEFT.set(self.0);
        }
    }

    let _restore = Restore(LEFT.replace(Some(bytes)));
    let value = read();
    (value, LEFT.get().unwrap_or(0))
}

pub(crate) fn compile(pattern: &str) -> Result<Regex, Error> {
    let mut outcome = Err(Error::CompiledTooBig(0));
    for (limit, cost) in SIZES {
        if let Some(left) = LEFT.get() {
            let spent = || Error::Syntax(format!("the patterns of one server may take {} MiB in all", BUDGET >> 20));
            LEFT.set(Some(left.checked_sub(cost).ok_or_else(spent)?));
        }
        outcome = RegexBuilder::new(pattern).unicode(false).size_limit(limit).build();
        if !matches!(outcome, Err(Error::CompiledTooBig(_))) {
            break;
        }
    }
    outcome
}
