//! Class expressions, compiled for both families and evaluated on a packet that has much to read.

use std::sync::Arc;

use nestor_dhcp_core::{Config, DropReason, Outcome, V4, V6};
use serde_json::{Value, json};

use crate::Target;
use crate::packets::{Bench, Wire};

/// The text of a `test` or a `template-test`.
pub const EXPRESSION: Target = Target { name: "expression", check, seeds, words: WORDS };

const WORDS: &[&[u8]] = &[
    b"not ",
    b" and ",
    b" or ",
    b" == ",
    b" + ",
    b"''",
    b"all",
    b"-2147483648",
    b"2147483647",
    b"4294967295",
    b".hex",
    b".text",
    b".exists",
    b"concat(",
    b"hexstring(",
    b"substring(",
];

fn seeds() -> Vec<Vec<u8>> {
    include_str!("../seeds/expressions.txt").lines().map(Vec::from).collect()
}

fn check(input: &[u8]) -> bool {
    str::from_utf8(input).is_ok_and(|text| check_family::<V4>(text) | check_family::<V6>(text))
}

fn check_family<F: Wire>(text: &str) -> bool {
    let Some(holds) = drops::<F>(json!({"name": "DROP", "test": text})) else {
        let template = drops::<F>(json!({"name": "template", "template-test": text}));
        assert_ne!(template, Some(true));
        return template.is_some();
    };
    // A test that cannot be evaluated is false, and so is its negation.
    let negation_holds = drops::<F>(json!({"name": "DROP", "test": format!("not ({text})")}));
    assert!(!(holds && negation_holds == Some(true)), "a test and its negation both hold");
    true
}

/// Whether a server with this class drops the packet for its class; `None` if the class is refused.
fn drops<F: Wire>(class: Value) -> Option<bool> {
    let subnet = if F::IS_V4 { "192.0.2.0/24" } else { "2001:db8:1::/64" };
    let server = json!({"client-classes": [{"name": "earlier"}, class], F::SUBNETS: [{"id": 1, "subnet": subnet}]});
    let (config, _) = Config::<F>::from_json(&server).ok()?;
    Some(Bench::new(Arc::new(config)).deliver(0, &F::talkative_query()) == Outcome::Drop(DropReason::DropClass))
}
