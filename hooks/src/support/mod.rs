//! What several libraries need.

pub mod scripts;
pub mod wire;

use std::collections::HashSet;
use std::time::{Duration, Instant};

pub use nestor_dhcp_core::lease::with_note;
use serde_json::{Value, json};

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

pub const SUCCESS: u16 = 0;
pub const EMPTY: u16 = 3;

/// The reply to a command.
pub fn reply(result: u16, text: impl Into<String>, arguments: Option<Value>) -> Value {
    let mut reply = json!({"result": result, "text": text.into()});
    arguments.into_iter().for_each(|arguments| reply["arguments"] = arguments);
    reply
}

/// What a lease command did: `add`, `update` or `del`, with its arguments. A bulk command does several things.
pub fn lease_edits<'a>(
    command: &'a str,
    arguments: &'a Value,
    result: u16,
    answer: &Value,
) -> Vec<(&'a str, &'a Value)> {
    let each = |verb, key: &str| {
        let failures = answer[format!("failed-{key}")].as_array().into_iter().flatten();
        let failed: HashSet<_> = failures.map(|failure| &failure["ip-address"]).collect();
        arguments[key]
            .as_array()
            .into_iter()
            .flatten()
            .filter(move |it| !failed.contains(&it["ip-address"]))
            .map(move |it| (verb, it))
    };
    match command.strip_prefix("lease4-").or(command.strip_prefix("lease6-")).filter(|_| result == SUCCESS) {
        Some(verb @ ("add" | "update" | "del")) => vec![(verb, arguments)],
        Some("bulk-apply") => each("del", "deleted-leases").chain(each("update", "leases")).collect(),
        _ => Vec::new(),
    }
}

pub fn is_from_partner(arguments: &Value) -> bool {
    arguments["origin"] == "ha-partner"
}
