//! Reads the parameters of the protocol's own operations.

use nestor_datastore::Datastore;

use crate::message::{Layer, RpcError};
use crate::xml::Element;

/// The datastores that a `<source>` or `<target>` can name.
const DATASTORES: &[(&str, Datastore)] = &[("running", Datastore::Running), ("startup", Datastore::Startup)];

/// The children of an operation, each known and given once.
pub struct Parameters<'a>(&'a Element);

impl<'a> Parameters<'a> {
    pub fn new(operation: &'a Element, known: &[&str]) -> Result<Self, RpcError> {
        for (index, child) in operation.children.iter().enumerate() {
            let name = child.name.local();
            let belongs = child.name.is_base(name) || child.name.is_in(&operation.name.namespace);
            let repeated = operation.children[..index].iter().any(|earlier| earlier.name.local() == name);
            if !belongs || repeated || !known.contains(&name) {
                return Err(RpcError::unknown_element(Layer::Protocol, child));
            }
        }
        Ok(Self(operation))
    }

    pub fn optional(&self, name: &str) -> Option<&'a Element> {
        self.0.children.iter().find(|child| child.name.local() == name)
    }

    pub fn required(&self, name: &str) -> Result<&'a Element, RpcError> {
        self.optional(name).ok_or_else(|| RpcError::missing_element(Layer::Protocol, self.0, name))
    }

    /// The meaning of an enumerated parameter, if it is given.
    pub fn keyword<T: Copy>(&self, name: &str, keywords: &[(&str, T)]) -> Result<Option<T>, RpcError> {
        let Some(element) = self.optional(name) else { return Ok(None) };
        let found = keywords.iter().find(|(keyword, _)| *keyword == element.trimmed());
        found.map(|(_, meaning)| Some(*meaning)).ok_or_else(|| {
            let keywords: Vec<_> = keywords.iter().map(|(keyword, _)| *keyword).collect();
            invalid(name, &format!("must be one of {}", keywords.join(", ")))
        })
    }

    /// The one element inside a parameter such as `<source>`.
    pub fn choice(&self, name: &str) -> Result<&'a Element, RpcError> {
        match &self.required(name)?.children[..] {
            [chosen] => Ok(chosen),
            _ => Err(invalid(name, "must hold exactly one element")),
        }
    }

    pub fn datastore(&self, name: &str) -> Result<Datastore, RpcError> {
        let chosen = &self.choice(name)?.name;
        let found = DATASTORES.iter().find(|(datastore, _)| chosen.is_base(datastore));
        found.map(|(_, datastore)| *datastore).ok_or_else(|| invalid(name, &format!("cannot be <{}>", chosen.local())))
    }
}

pub fn invalid(parameter: &str, reason: &str) -> RpcError {
    RpcError::new(Layer::Protocol, "invalid-value", format!("<{parameter}> {reason}")).info("bad-element", parameter)
}
