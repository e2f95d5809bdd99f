//! From a YANG tree to a checked configuration. Nothing here looks at the host.

use nestor_datastore::Refusal;
use nestor_dhcp_core::{Config, Diagnostic, Family, V4, V6};
use nestor_kea_api::Section;
use nestor_netconf_agent::Objection;
use nestor_translator::{NodeError, Server, Translation, translate};
use serde_json::Value;
use yang5::data::DataTree;

use crate::api::agent;

/// How many errors a refusal lists.
const MOST_ERRORS: usize = 20;

/// A server's part of a tree, as Kea JSON.
pub struct Translated<'a>(pub Translation<'a>);

impl<'a> Translated<'a> {
    pub fn new(tree: &'a DataTree<'a>, server: Server) -> Result<Self, Vec<NodeError>> {
        translate(tree, server).map(Self)
    }

    /// The configuration, and the warnings that it draws.
    pub fn config<F: Family>(&self) -> Result<(Config<F>, Vec<NodeError>), Vec<NodeError>> {
        match config::<F>(&self.0.json) {
            Ok((config, warnings)) => Ok((config, self.locate(warnings))),
            Err(findings) => Err(self.locate(findings.into_iter().filter(Diagnostic::is_error))),
        }
    }

    pub fn locate(&self, findings: impl IntoIterator<Item = Diagnostic>) -> Vec<NodeError> {
        let locate = |Diagnostic { path, message, .. }| NodeError { path: self.0.locate(&path), message };
        // Each takes time in proportion to the tree.
        findings.into_iter().take(10 * MOST_ERRORS).map(locate).collect()
    }
}

/// One server's configuration with its warnings, or else every finding.
pub fn config<F: Family>(json: &Value) -> Result<(Config<F>, Vec<Diagnostic>), Vec<Diagnostic>> {
    with_api_findings(json, Config::from_json(json)?)
}

/// Adds what there is to say about the control sockets.
pub fn with_api_findings<F: Family>(
    json: &Value,
    (config, mut findings): (Config<F>, Vec<Diagnostic>),
) -> Result<(Config<F>, Vec<Diagnostic>), Vec<Diagnostic>> {
    findings.extend(nestor_kea_api::check(Section::of::<F>(), json));
    if findings.iter().any(Diagnostic::is_error) { Err(findings) } else { Ok((config, findings)) }
}

/// Checks both servers, and the control agent. Gives the warnings, or else the errors.
pub fn check(tree: &DataTree<'_>) -> Result<Vec<NodeError>, Vec<NodeError>> {
    let v4 = Translated::new(tree, Server::Dhcp4).and_then(|v4| Ok(v4.config::<V4>()?.1));
    let v6 = Translated::new(tree, Server::Dhcp6).and_then(|v6| Ok(v6.config::<V6>()?.1));
    let agent = agent::read(tree).map_err(|error| vec![error]).and_then(|config| agent::check(&config));
    both(both(v4, v6), agent).map(|((v4, v6), agent)| [v4, v6, agent].concat())
}

/// Both values, or all the errors.
pub fn both<A, B>(a: Result<A, Vec<NodeError>>, b: Result<B, Vec<NodeError>>) -> Result<(A, B), Vec<NodeError>> {
    match (a, b) {
        (Ok(a), Ok(b)) => Ok((a, b)),
        (a, b) => Err(a.err().into_iter().chain(b.err()).flatten().collect()),
    }
}

/// The check of `<validate>` and `test-only`.
pub fn objection(tree: &DataTree<'_>) -> Result<(), Objection> {
    check(tree).map(drop).map_err(|errors| summary(&errors))
}

/// A veto of a commit.
pub fn refusal(errors: &[NodeError]) -> Refusal {
    let Objection { path, message } = summary(errors);
    Refusal::new(message).tagged("invalid-value").at(path)
}

/// The first error's node, with a message that lists the others too.
fn summary(errors: &[NodeError]) -> Objection {
    let more = (errors.len() > MOST_ERRORS).then(|| "and more".to_owned());
    let lines: Vec<String> = errors.iter().take(MOST_ERRORS).map(NodeError::to_string).chain(more).collect();
    Objection { path: errors.first().map(|first| first.path.clone()).unwrap_or_default(), message: lines.join("\n") }
}
