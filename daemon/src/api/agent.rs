//! The control agent's configuration, which the datastore holds as JSON text.

use anyhow::Result;
use nestor_dhcp_core::Diagnostic;
use nestor_kea_api::Section;
use nestor_translator::NodeError;
use serde_json::Value;
use yang5::context::Context;
use yang5::data::{Data, DataTree};

pub const ROOT: &str = "/nestor-dhcp:control-agent";
const LEAF: &str = "/nestor-dhcp:control-agent/config";

/// Null if `tree` has none.
pub fn read(tree: &DataTree<'_>) -> Result<Value, NodeError> {
    let text = tree.reference().and_then(|_| tree.find_path(LEAF).ok()?.value_canonical());
    let config = text.map_or(Ok(Value::Null), |text| serde_json::from_str(&text));
    config.map_err(|error| NodeError { path: LEAF.to_owned(), message: format!("it is not JSON: {error}") })
}

pub fn to_yang<'a>(context: &'a Context, config: &Value) -> Result<DataTree<'a>> {
    let (mut tree, text) = (DataTree::new(context), config.to_string());
    anyhow::ensure!(
        text.chars().all(nestor_yang::is_holdable),
        "the control agent's configuration has a character that YANG lacks"
    );
    tree.new_path(LEAF, Some(&text), false)?;
    Ok(tree)
}

pub fn locate(finding: &Diagnostic) -> NodeError {
    NodeError { path: LEAF.to_owned(), message: finding.to_string() }
}

/// Gives the warnings, or else the errors.
pub fn check(config: &Value) -> Result<Vec<NodeError>, Vec<NodeError>> {
    let findings = nestor_kea_api::check(Section::Agent, config);
    let located = findings.iter().map(locate).collect();
    if findings.iter().any(Diagnostic::is_error) { Err(located) } else { Ok(located) }
}
