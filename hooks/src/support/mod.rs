//! What several libraries need.

pub mod commands;
pub mod scripts;
pub mod wire;

use std::time::{Duration, Instant};

pub use nestor_dhcp_core::lease::with_note;
use serde_json::Value;

/// The part of a lease's `user-context` that Kea's libraries write in.
pub const KEAS: &str = "ISC";

/// What [`with_note`] has put there, or null.
pub fn note_in(context: &str, [owner, key]: [&str; 2]) -> Value {
    let context = context.contains(key).then(|| serde_json::from_str::<Value>(context).ok()).flatten();
    context.and_then(|context| context.get(owner)?.get(key).cloned()).unwrap_or_default()
}

/// The text of bytes that are all printable ASCII.
pub fn printable(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|_| !bytes.is_empty() && bytes.iter().all(|byte| (32..127).contains(byte)))
}

/// Gives tasks, each of which holds one of `all` permits, two seconds to finish.
pub fn wait_until_idle(permits: &tokio::sync::Semaphore, all: usize) {
    let began = Instant::now();
    while permits.available_permits() < all && began.elapsed() < Duration::from_secs(2) {
        std::thread::sleep(Duration::from_millis(5));
    }
}
