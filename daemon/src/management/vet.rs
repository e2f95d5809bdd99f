//! From a YANG tree to a checked configuration. Nothing here looks at the host.

use nestor_datastore::Refusal;
use nestor_dhcp_core::hook::{Plan, read_libraries};
use nestor_dhcp_core::{Config, Diagnostic, Protocol, Snapshot, V4, V6};
use nestor_kea_api::Section;
use nestor_netconf_agent::Objection;
use nestor_translator::{NodeError, Server, Translation, translate};
use serde_json::Value;
use yang5::data::DataTree;

use crate::companion::Companion;
use crate::{libraries, secrets};

/// How many errors a refusal lists.
const MOST_ERRORS: usize = 20;

/// A server's part of a tree, as Kea JSON.
pub struct Translated<'a>(pub Translation<'a>);

impl<'a> Translated<'a> {
    pub fn new(tree: &'a DataTree<'a>, server: Server) -> Result<Self, Vec<NodeError>> {
        translate(tree, server).map(Self)
    }

    /// The configuration, and the warnings that it draws.
    pub fn config<F: Protocol>(&self) -> Result<(Config<F>, Vec<NodeError>), Vec<NodeError>> {
        self.vetted().map(|vetted| (vetted.config, self.locate(vetted.warnings)))
    }

    pub fn vetted<F: Protocol>(&self) -> Result<Vetted<F>, Vec<NodeError>> {
        config(&self.0.json).map_err(|findings| self.locate(findings.into_iter().filter(Diagnostic::is_error)))
    }

    pub fn locate(&self, findings: impl IntoIterator<Item = Diagnostic>) -> Vec<NodeError> {
        let locate = |Diagnostic { path, message, .. }| NodeError { path: self.0.locate(&path), message };
        // Each takes time in proportion to the tree.
        findings.into_iter().take(10 * MOST_ERRORS).map(locate).collect()
    }
}

/// One server's configuration, with all that can be known of it without the host.
pub struct Vetted<F: Protocol> {
    pub config: Config<F>,
    pub hooks: Vec<Plan<F>>,
    pub warnings: Vec<Diagnostic>,
}

impl<F: Protocol> Vetted<F> {
    /// What `explain` can be run on. It has the hooks that need nothing of the host.
    pub fn rehearsal(self, server: &nestor_dhcp_core::Server<F>, identity: F::Identity) -> Snapshot<F> {
        server
            .prepare(self.config.into(), identity)
            .with_hooks(self.hooks.into_iter().filter_map(|plan| plan.ready).collect())
    }
}

/// Failure has every finding.
pub fn config<F: Protocol>(json: &Value) -> Result<Vetted<F>, Vec<Diagnostic>> {
    with_libraries(json, Config::draft(json))
}

/// Adds the hook libraries, and what there is to say about the control sockets.
pub fn with_libraries<F: Protocol>(
    json: &Value,
    (mut config, mut findings): (Config<F>, Vec<Diagnostic>),
) -> Result<Vetted<F>, Vec<Diagnostic>> {
    let (hooks, more) = read_libraries(json, &mut config, libraries::known());
    findings.extend(more.into_iter().chain(nestor_kea_api::check(Section::of::<F>(), json)));
    if findings.iter().any(Diagnostic::is_error) {
        Err(findings)
    } else {
        Ok(Vetted { config, hooks, warnings: findings })
    }
}

/// Checks both servers, and their companions. Gives the warnings, or else the errors.
pub fn check(tree: &DataTree<'_>) -> Result<Vec<NodeError>, Vec<NodeError>> {
    let v4 = Translated::new(tree, Server::Dhcp4).and_then(|v4| Ok(v4.config::<V4>()?.1));
    let v6 = Translated::new(tree, Server::Dhcp6).and_then(|v6| Ok(v6.config::<V6>()?.1));
    let companions = both(Companion::Agent.checked(tree), Companion::Ddns.checked(tree));
    both(both(v4, v6), companions).map(|((v4, v6), (agent, ddns))| [v4, v6, agent.1, ddns.1].concat())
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

/// Why a change is not served.
pub struct Rejection {
    /// For the writer.
    pub refusal: Refusal,
    /// For everybody else, and so without secrets.
    pub public: String,
}

impl Rejection {
    /// That of errors in `tree`.
    pub fn of(tree: &DataTree<'_>, errors: &[NodeError]) -> Self {
        Self { refusal: refusal(errors), public: refusal(&secrets::masked(tree, errors)).to_string() }
    }

    /// Both values, or all that is wrong.
    pub fn either<A, B>(first: Result<A, Self>, second: Result<B, Self>) -> Result<(A, B), Self> {
        match (first, second) {
            (Ok(first), Ok(second)) => Ok((first, second)),
            (Err(first), Err(second)) => Err(Self {
                refusal: first.refusal.followed_by(&second.refusal),
                public: format!("{}\n{}", first.public, second.public),
            }),
            (Err(only), _) | (_, Err(only)) => Err(only),
        }
    }
}

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        Self { public: secrets::screen(&refusal.to_string()).to_owned(), refusal }
    }
}

impl From<nestor_datastore::Error> for Rejection {
    fn from(error: nestor_datastore::Error) -> Self {
        Refusal::from(error).into()
    }
}

impl From<nestor_storage::Error> for Rejection {
    fn from(error: nestor_storage::Error) -> Self {
        Refusal::from(error).into()
    }
}

/// A veto of a commit.
pub fn refusal(errors: &[NodeError]) -> Refusal {
    let Objection { path, message } = summary(errors);
    Refusal::new(message).tagged("invalid-value").at(path)
}

/// The same, for a command to print.
pub fn failure(errors: Vec<NodeError>) -> anyhow::Error {
    anyhow::Error::msg(refusal(&errors).to_string())
}

/// The first error's node, with a message that has a line `PATH: message` for each error.
fn summary(errors: &[NodeError]) -> Objection {
    let more = (errors.len() > MOST_ERRORS).then(|| "and more".to_owned());
    let listed = errors.iter().take(MOST_ERRORS).map(|error| one_line(&error.to_string()));
    let lines: Vec<String> = listed.chain(more).collect();
    Objection { path: errors.first().map(|first| one_line(&first.path)).unwrap_or_default(), message: lines.join("\n") }
}

/// The agent withholds a refusal line by line, so a value with a line break must not start a line of its own.
fn one_line(text: &str) -> String {
    text.replace('\n', "\\n").replace('\r', "\\r")
}
