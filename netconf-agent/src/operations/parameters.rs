//! Reads the parameters of the protocol's own operations.

use nestor_datastore::Datastore;

use crate::message::{Layer, RpcError};
use crate::notifications::PUSH;
use crate::xml::Element;

pub const NMDA: &str = "urn:ietf:params:xml:ns:yang:ietf-netconf-nmda";
const WITH_DEFAULTS: &str = "urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults";
const IDENTITIES: &str = "urn:ietf:params:xml:ns:yang:ietf-datastores";

/// The datastores that can be written, locked and validated.
const DATASTORES: &[(&str, Datastore)] =
    &[("running", Datastore::Running), ("candidate", Datastore::Candidate), ("startup", Datastore::Startup)];
/// Nothing transforms running, so it is also the intended configuration.
const READ_ONLY: &[(&str, Datastore)] = &[("intended", Datastore::Running), ("operational", Datastore::Operational)];

/// The children of an operation, each known and given once.
pub struct Parameters<'a>(&'a Element);

impl<'a> Parameters<'a> {
    pub fn new(operation: &'a Element, known: &[&str]) -> Result<Self, RpcError> {
        for (index, child) in operation.children.iter().enumerate() {
            let name = child.name.local();
            let belongs = child.name.is_base(name)
                || child.name.is_in(&operation.name.namespace)
                || [WITH_DEFAULTS, PUSH].contains(&&*child.name.namespace);
            let repeated = operation.children[..index].iter().any(|earlier| earlier.name.local() == name);
            if !belongs || repeated || !known.contains(&name) {
                return Err(RpcError::unknown_element(Layer::Protocol, child));
            }
        }
        Ok(Self(operation))
    }

    pub fn operation(&self) -> &'a Element {
        self.0
    }

    /// Fails if one of `names` is given.
    pub fn refuse(&self, names: &[&str], reason: &str) -> Result<(), RpcError> {
        names.iter().find(|name| self.optional(name).is_some()).map_or(Ok(()), |name| Err(invalid(name, reason)))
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

    /// NMDA's `<datastore>`, for a write.
    pub fn writable_datastore(&self) -> Result<Datastore, RpcError> {
        identified(self.required("datastore")?, DATASTORES)
    }

    /// NMDA's `<datastore>`, for a read.
    pub fn readable_datastore(&self) -> Result<Datastore, RpcError> {
        identified(self.required("datastore")?, &[DATASTORES, READ_ONLY].concat())
    }

    pub fn datastore(&self, name: &str) -> Result<Datastore, RpcError> {
        let chosen = self.choice(name)?;
        if chosen.name.local() == "datastore" && chosen.name.is_in(NMDA) {
            return identified(chosen, DATASTORES);
        }
        let chosen = &chosen.name;
        let found = DATASTORES.iter().find(|(datastore, _)| chosen.is_base(datastore));
        found.map(|(_, datastore)| *datastore).ok_or_else(|| invalid(name, &format!("cannot be <{}>", chosen.local())))
    }
}

fn identified(element: &Element, among: &[(&str, Datastore)]) -> Result<Datastore, RpcError> {
    let (prefix, name) = element.trimmed().split_once(':').unwrap_or(("", element.trimmed()));
    let found = among.iter().find(|(known, _)| *known == name && element.resolve(prefix) == Some(IDENTITIES));
    found
        .map(|(_, datastore)| *datastore)
        .ok_or_else(|| invalid("datastore", &format!("cannot be {}", element.trimmed())))
}

pub fn invalid(parameter: &str, reason: &str) -> RpcError {
    RpcError::new(Layer::Protocol, "invalid-value", format!("<{parameter}> {reason}")).info("bad-element", parameter)
}
