//! The sections of a Kea file that are served besides the two DHCP servers.

use nestor_dhcp_core::{Diagnostic, JsonPath};
use nestor_kea_api::Section;
use nestor_translator::NodeError;
use nestor_translator::kea::ddns;
use serde_json::Value;
use yang5::context::Context;
use yang5::data::{Data, DataTree};

/// The control agent has no model, so the datastore holds its JSON as text.
const AGENT_LEAF: &str = "/nestor-dhcp:control-agent/config";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Companion {
    Agent,
    Ddns,
}

impl Companion {
    pub const ALL: [Self; 2] = [Self::Agent, Self::Ddns];

    pub fn of(section: Section) -> Option<Self> {
        Self::ALL.into_iter().find(|companion| companion.section() == section)
    }

    pub fn section(self) -> Section {
        [Section::Agent, Section::Ddns][self as usize]
    }

    pub const fn root(self) -> &'static str {
        ["/nestor-dhcp:control-agent", ddns::ROOT][self as usize]
    }

    /// Null if `tree` has none.
    pub fn read(self, tree: &DataTree<'_>) -> Result<Value, Vec<NodeError>> {
        if self == Self::Ddns {
            return ddns::to_json(tree).map(|json| if json == serde_json::json!({}) { Value::Null } else { json });
        }
        let text = tree.reference().and_then(|_| tree.find_path(AGENT_LEAF).ok()?.value_canonical());
        let config = text.map_or(Ok(Value::Null), |text| serde_json::from_str(&text));
        config.map_err(|error| {
            vec![NodeError { path: AGENT_LEAF.to_owned(), message: format!("it is not JSON: {error}") }]
        })
    }

    pub fn to_yang(self, context: &Context, config: Value) -> Result<DataTree<'_>, Vec<Diagnostic>> {
        if self == Self::Ddns {
            return ddns::to_yang(context, config);
        }
        let (mut tree, text) = (DataTree::new(context), config.to_string());
        let added = match text.chars().all(nestor_yang::is_holdable) {
            true => tree.new_path(AGENT_LEAF, Some(&text), false).map(drop).map_err(|error| error.to_string()),
            false => Err("the control agent's configuration has a character that YANG lacks".to_owned()),
        };
        added.map(|()| tree).map_err(|message| vec![Diagnostic::error(JsonPath::root(), message)])
    }

    pub fn locate(self, tree: &DataTree<'_>, finding: &Diagnostic) -> NodeError {
        match self {
            Self::Agent => NodeError { path: AGENT_LEAF.to_owned(), message: finding.to_string() },
            Self::Ddns => NodeError { path: ddns::locate(tree, &finding.path), message: finding.message.clone() },
        }
    }

    /// Every finding, without looking at the host.
    pub fn check(self, config: &Value) -> Vec<Diagnostic> {
        let own = if self == Self::Ddns { nestor_ddns::check(config) } else { Vec::new() };
        [own, nestor_kea_api::check(self.section(), config)].concat()
    }

    /// Its configuration in `tree` with the warnings, or else the errors.
    pub fn checked(self, tree: &DataTree<'_>) -> Result<(Value, Vec<NodeError>), Vec<NodeError>> {
        let config = self.read(tree)?;
        let (errors, warnings): (Vec<_>, _) = self.check(&config).into_iter().partition(Diagnostic::is_error);
        let located = |findings: Vec<Diagnostic>| findings.iter().map(|finding| self.locate(tree, finding)).collect();
        if errors.is_empty() { Ok((config, located(warnings))) } else { Err(located(errors)) }
    }
}
