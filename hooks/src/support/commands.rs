//! Reads the lease commands that a library is told of.

use std::collections::HashSet;

use nestor_dhcp_core::hook::result::SUCCESS;
use serde_json::Value;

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
