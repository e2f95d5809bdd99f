//! Reading options and reservations that arrive while a configuration is being served.

use std::marker::PhantomData;

use serde_json::{Value, json};

use super::Builder;
use crate::config::{Config, Host};
use crate::family::Family;
use crate::grammar::{self, Findings, Node};
use crate::option::Definitions;
use crate::types::SubnetId;

/// The standard options, and a server's own.
#[derive(Debug)]
pub struct Vocabulary<F: Family> {
    definitions: Value,
    family: PhantomData<F>,
}

impl<F: Family> Vocabulary<F> {
    /// That of the value under `Dhcp4` or `Dhcp6`.
    pub fn new(server: &Value) -> Self {
        Self { definitions: json!({"option-def": server["option-def"]}), family: PhantomData }
    }

    /// The code of a named option.
    pub fn code(&self, space: &str, name: &str) -> Option<u16> {
        let findings = Findings::default();
        Definitions::read::<F>(&Node::root(&self.definitions, &findings), None).code::<F>(space, name)
    }

    /// `None` for an option with no definition; otherwise the space of its sub-options, if it has one.
    pub fn inner_space(&self, space: &str, code: u16) -> Option<Option<String>> {
        let findings = Findings::default();
        let definitions = Definitions::read::<F>(&Node::root(&self.definitions, &findings), None);
        definitions.by_code::<F>(space, code).map(|definition| definition.encapsulates.map(str::to_owned))
    }

    /// The payload of an option whose data is written as in `option-data`.
    pub fn encode(&self, space: &str, code: u16, data: &str) -> Result<Vec<u8>, String> {
        let findings = Findings::default();
        let definitions = Definitions::read::<F>(&Node::root(&self.definitions, &findings), None);
        definitions.typed::<F>(space, &format!("{code}={data}")).map(|(_, payload)| payload)
    }

    /// An entry of `reservations`, for a subnet of `config` or for none.
    pub fn host(&self, config: &Config<F>, subnet: Option<SubnetId>, host: &Value) -> Result<Host<F>, String> {
        let (findings, scope) = (Findings::default(), json!({"reservations": [host]}));
        let (root, unused) = (Node::root(&scope, &findings), Findings::default());
        grammar::check::<F>(&root, &mut |_, _, _| {});
        let definitions = Definitions::read::<F>(&Node::root(&self.definitions, &unused), None);
        let mut builder = Builder::new(&root, &definitions, config.classes.names_alone());
        let prefix = subnet.and_then(|id| config.subnets.by_id(id)).map(|subnet| subnet.prefix);
        let host = root.list("reservations").next().and_then(|node| builder.host(&node, prefix));
        let error = findings.take().into_iter().find(|finding| finding.is_error());
        host.filter(|_| error.is_none()).ok_or_else(|| error.map(|error| error.message).unwrap_or_default())
    }
}
