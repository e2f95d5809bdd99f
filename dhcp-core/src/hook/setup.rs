//! From `hooks-libraries` to hooks: first a check that looks at nothing but the configuration, then the opening.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;

use serde_json::Value;

use super::{Environment, Findings, Hook, Node, Reading, Reads, Vocabulary};
use crate::config::{ClassId, Config};
use crate::diagnostic::{Diagnostic, JsonPath};
use crate::exchange::Protocol;
use crate::expression::{Expression, Names};
use crate::family::{V4, V6};
use crate::types::SubnetId;

/// Does what can fail on this host, inside the tokio runtime. An error vetoes the commit.
pub type Opener<F> = Box<dyn FnOnce(&Environment<F>) -> Result<Arc<dyn Hook<F>>, String> + Send>;

/// Reads a library's parameters, and reports what is wrong on their nodes. `None` if there is nothing to load.
pub type Reader<F> = fn(&mut Setup<'_, F>) -> Option<Opener<F>>;

/// What a name in `hooks-libraries` stands for.
#[derive(Clone, Copy)]
pub struct Library {
    /// The name of its file, in any folder.
    pub file_name: &'static str,
    /// Its DHCPv4 part, if it has one.
    pub v4: Option<Reader<V4>>,
    /// Its DHCPv6 part, if it has one.
    pub v6: Option<Reader<V6>>,
}

impl Library {
    /// The `file_name` of one that is read for every configuration, with no parameters.
    pub const UNNAMED: &str = "";
}

fn file_name<'a>(entry: &Node<'a>) -> &'a OsStr {
    let path = Path::new(entry.text("library").unwrap_or_default());
    path.file_name().unwrap_or(path.as_os_str())
}

/// One entry of `hooks-libraries`, and the configuration around it.
pub struct Setup<'a, F: Protocol> {
    /// The entry's `parameters`.
    pub parameters: Node<'a>,
    /// The whole server. The reservations of subnets may be left out.
    pub server: Node<'a>,
    /// The server's option definitions.
    pub vocabulary: Arc<Vocabulary<F>>,
    config: &'a mut Config<F>,
    ready: Option<Arc<dyn Hook<F>>>,
    reads: Option<Reads>,
}

impl<'a, F: Protocol> Setup<'a, F> {
    /// Promises that the library reads nothing but the global settings and this. Its hook then outlasts the changes
    /// that do not concern it, and [`Self::server`] may lack the entries that it does not read.
    ///
    /// A library that makes no promise is read again at every change, which needs every subnet and class.
    pub fn reads_only(&mut self, reads: Reads) {
        self.reads = Some(reads);
    }

    /// The checked configuration.
    pub fn config(&self) -> &Config<F> {
        self.config
    }

    /// Whether `hooks-libraries` names a file.
    pub fn has_library(&self, name: &str) -> bool {
        self.server.list("hooks-libraries").any(|entry| file_name(&entry) == name)
    }

    /// Every subnet's node.
    pub fn subnets(&self) -> Vec<(SubnetId, Node<'a>)> {
        let scopes = self.server.list("shared-networks").chain([self.server.clone()]);
        let subnets = scopes.flat_map(|scope| scope.list(F::SUBNETS));
        subnets.filter_map(|subnet| Some((SubnetId(subnet.integer("id")?), subnet))).collect()
    }

    /// The id of a class, whether or not the configuration defines it.
    pub fn class(&mut self, name: &str) -> ClassId {
        self.config.classes.intern(name)
    }

    /// Compiles an expression that is true or false.
    pub fn test(&mut self, node: &Node<'_>) -> Option<Expression<F>> {
        node.accept(Expression::compile(node.expect()?, self))
    }

    /// Compiles an expression that yields a string.
    pub fn template(&mut self, node: &Node<'_>) -> Option<Expression<F>> {
        node.accept(Expression::compile_template(node.expect()?, self))
    }

    /// The opener of a hook that needs nothing of the host.
    pub fn ready(&mut self, hook: impl Hook<F> + 'static) -> Option<Opener<F>> {
        let hook = self.ready.insert(Arc::new(hook)).clone();
        Some(Box::new(|_| Ok(hook)))
    }
}

impl<F: Protocol> Names for Setup<'_, F> {
    fn class(&mut self, name: &str) -> Option<ClassId> {
        Some(Setup::class(self, name))
    }

    fn option(&self, name: &str) -> Option<u16> {
        self.vocabulary.code(F::SPACE, name)
    }
}

/// A hook that has been checked, and not yet opened.
pub struct Plan<F: Protocol> {
    /// Its entry.
    pub at: JsonPath,
    /// Opens it.
    pub open: Opener<F>,
    /// The hook itself, if it needs nothing of the host.
    pub ready: Option<Arc<dyn Hook<F>>>,
}

/// Reads the `hooks-libraries` of a `server` from which `config` was built. A name that is not `known` is an error.
pub fn read_libraries<F: Protocol>(
    server: &Value,
    config: &mut Config<F>,
    known: &[Library],
) -> (Vec<Plan<F>>, Vec<Diagnostic>) {
    let findings = Findings::default();
    let shelf = Shelf::of(&Node::root(server, &findings), known);
    let read_all = || (0..shelf.len()).map(|place| shelf.read(place, config)).unzip();
    let (plans, readings): (Vec<_>, Vec<_>) = crate::pattern::within_budget(read_all);
    config.libraries = Some(readings.into());
    (plans.into_iter().flatten().collect(), findings.take())
}

/// The libraries of one server, in the order in which their hooks are called.
pub(crate) struct Shelf<'a, F: Protocol> {
    root: Node<'a>,
    vocabulary: Arc<Vocabulary<F>>,
    /// Each with its entry in `hooks-libraries`, or with the server if it needs none.
    libraries: Vec<(Reader<F>, Node<'a>)>,
}

impl<'a, F: Protocol> Shelf<'a, F> {
    /// Reports the entries that name no `known` library.
    pub fn of(root: &Node<'a>, known: &[Library]) -> Self {
        let unnamed = known.iter().filter(|library| library.file_name == Library::UNNAMED);
        let mut libraries: Vec<_> = unnamed.filter_map(F::reader).map(|read| (read, root.clone())).collect();
        for entry in root.list("hooks-libraries") {
            let (name, at) = (file_name(&entry), entry.section("library"));
            match known.iter().find(|library| name == library.file_name && !name.is_empty()).map(F::reader) {
                Some(Some(read)) => libraries.push((read, entry)),
                Some(None) => at.error(format!("hook library {name:?} is not for {}", F::NAME)),
                None => at.error(format!("hook library {name:?} is not supported: Nestor has no built-in equivalent")),
            }
        }
        Self { root: root.clone(), vocabulary: Arc::new(Vocabulary::new(root.value())), libraries }
    }

    pub fn len(&self) -> usize {
        self.libraries.len()
    }

    /// Has the library at `place` read its parameters.
    pub fn read(&self, place: usize, config: &mut Config<F>) -> (Option<Plan<F>>, Reading) {
        let (read, entry) = &self.libraries[place];
        let mut setup = Setup {
            parameters: entry.section("parameters"),
            server: self.root.clone(),
            vocabulary: self.vocabulary.clone(),
            config,
            ready: None,
            reads: None,
        };
        let opener = read(&mut setup);
        let reading = Reading { reads: setup.reads, has_hook: opener.is_some() };
        (opener.map(|open| Plan { at: entry.path(), open, ready: setup.ready }), reading)
    }
}
