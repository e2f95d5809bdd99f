//! The extension interface: what Kea's hook libraries do, at the same points of a packet's way.
//!
//! A [`Library`] reads its parameters at each commit that concerns it, and gives a [`Hook`]. Hooks are called on the
//! packet workers, in the order of `hooks-libraries`, and must not block there. One that has to wait hands the server a
//! future, through [`Context::wait`] or [`Context::hold`], and only its own packet is parked.

mod context;
mod draft;
mod errand;
mod packet;
mod reads;
mod reply;
mod setup;
mod site;
pub mod wire;

use std::sync::atomic::AtomicU64;

pub use context::{Answer, Context, Step};
pub use draft::{Draft, Layer};
pub use errand::{Act, Asks, Change, Errand, Pending, Sequel};
pub use packet::Packet;
pub(crate) use reads::Reading;
pub use reads::Reads;
pub use reply::{failure, reply, result};
use serde_json::Value;
pub(crate) use setup::Shelf;
pub use setup::{Library, Opener, Plan, Reader, Setup, read_libraries};
pub use site::{Changes, Environment, LineWriter, Site};

pub use crate::config::Vocabulary;
use crate::exchange::Protocol;
pub use crate::grammar::{Findings, Node, Setting};
use crate::lease::Lease;
pub use crate::lease::Watcher;
use crate::types::{Prefix, SubnetId};

/// One loaded library. Every method does nothing unless it is overridden. Kea's name for each point is in brackets.
#[expect(unused_variables, reason = "the names document the defaults")]
pub trait Hook<F: Protocol>: Send + Sync {
    /// The configuration that has this hook is being served from now on. It runs inside the daemon's tokio runtime.
    fn start(&self) {}

    /// The daemon is about to exit, and no more packets come. It may block for a moment, to finish what it owes.
    fn stop(&self) {}

    /// A packet has been parsed, and nothing else is known of it (`buffer_receive`).
    fn receive(&self, context: &mut Context<'_, F>) -> Step<F> {
        Step::Continue
    }

    /// The classes that need no reservation have been evaluated (`pkt_receive`).
    fn classified(&self, context: &mut Context<'_, F>) -> Step<F> {
        Step::Continue
    }

    /// A subnet has been selected, or none fits (`subnet_select`).
    fn subnet(&self, context: &mut Context<'_, F>) -> Step<F> {
        Step::Continue
    }

    /// Reservations are about to be looked up (`host_identifier`): for the subnet's link, or with no subnet for
    /// `early-global-reservations-lookup`.
    fn hosts(&self, context: &mut Context<'_, F>) -> Step<F> {
        Step::Continue
    }

    /// The client's classes and reservation are known, and it is about to be named and given leases (`ddns_update`).
    fn admitted(&self, context: &mut Context<'_, F>) -> Step<F> {
        Step::Continue
    }

    /// Whether a pool must pass over a prefix or address, because it is reserved outside the configuration.
    fn withholds(&self, subnet: SubnetId, prefix: Prefix<F::Addr>) -> bool {
        false
    }

    /// A lease is about to be offered or granted in place of `old` (`lease_select`, `lease_renew`). It may be changed,
    /// or refused with false. Its address is locked meanwhile, so this must not call the server.
    fn lease(&self, context: &mut Context<'_, F>, old: Option<&Lease<F>>, lease: &mut Lease<F>) -> bool {
        true
    }

    /// The packet has had its effect on the leases (`leases_committed`, `lease_offer`, `lease_release`, `lease_decline`).
    fn committed(&self, context: &mut Context<'_, F>) {}

    /// The reply is about to be sent (`pkt_send`).
    fn reply(&self, context: &mut Context<'_, F>) {}

    /// A lease that had run out has been reclaimed, and that is stored (`lease_expire`). False hides it from later hooks.
    fn expired(&self, lease: &Lease<F>, is_removed: bool) -> bool {
        true
    }

    /// A hook has found an address in use, and stored it as declined (`lease4_server_decline`).
    fn declined(&self, lease: &Lease<F>) {}

    /// The reply to a command, in Kea's form, if it is one of this hook's. It may block.
    fn command(&self, name: &str, arguments: &Value) -> Option<Value> {
        None
    }

    /// The names that [`Self::command`] answers, so that `list-commands` shows them and `nestor ctl` finds their server.
    /// Kea's own commands need not be among them.
    fn commands(&self) -> &[&str] {
        &[]
    }

    /// A command has been answered with `result`, and with `answer` as the reply's arguments (`command_processed`).
    fn commanded(&self, name: &str, arguments: &Value, result: u16, answer: &Value) {}

    /// Adds to the reply of `status-get`.
    fn status(&self, status: &mut Value) {}

    /// Its statistics, by name.
    fn counters(&self) -> Vec<(String, &AtomicU64)> {
        Vec::new()
    }

    /// Those of its statistics that are not counts.
    fn gauges(&self) -> Vec<(String, u64)> {
        Vec::new()
    }

    /// Whether the kernel is to note when each packet arrives, which has a cost.
    fn wants_arrival_times(&self) -> bool {
        false
    }

    /// Whether it changes nothing but the answer to a packet, so that `explain` may consult it too.
    fn is_pure(&self) -> bool {
        false
    }
}
