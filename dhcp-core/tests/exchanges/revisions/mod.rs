//! Revising a configuration and its snapshot from a partial change.

mod cut;
mod equivalence;
mod libraries;
mod needs;
mod random;
mod traffic;
