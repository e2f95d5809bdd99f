//! The IETF models: ietf-dhcp for DHCPv4 and ietf-dhcpv6-server for DHCPv6.
//!
//! What Kea JSON has no key for (the names of subnets and pools, thresholds, the timers of a pool or a reservation)
//! travels in `user-context`, under `nestor`, where the DHCP core reads it.

mod copier;
mod leftovers;
mod node;
mod options6;
mod read4;
mod read6;
mod write4;
mod write6;

use ipnet::IpNet;
use nestor_dhcp_core::Diagnostic;
use serde_json::Value;
use yang5::context::Context;
use yang5::data::{DataFormat, DataNodeRef, DataParserFlags, DataTree, DataValidationFlags};

use self::leftovers::Misfits;
use crate::{NodeError, Server};

/// A piece of Kea JSON, and the node that it was made from.
pub(crate) struct Sourced<'a> {
    pub value: Value,
    pub node: DataNodeRef<'a>,
    /// Lists to add to `value`, whose entries have nodes of their own.
    pub lists: Vec<(&'static str, Vec<Sourced<'a>>)>,
}

impl<'a> Sourced<'a> {
    fn new(value: Value, node: &DataNodeRef<'a>) -> Self {
        Self { value, node: node.clone(), lists: Vec::new() }
    }
}

/// A subnet whose `id` is null unless the model gives one.
pub(crate) struct Subnet<'a> {
    pub name: String,
    pub prefix: IpNet,
    pub json: Sourced<'a>,
}

/// What an IETF model adds to its server.
#[derive(Default)]
pub(crate) struct Part<'a> {
    pub subnets: Vec<Subnet<'a>>,
    pub interfaces: Vec<Sourced<'a>>,
    pub server_id: Option<Sourced<'a>>,
    pub inherits_much: bool,
}

pub(crate) fn read<'a>(tree: &'a DataTree<'a>, server: Server) -> Result<Part<'a>, Vec<NodeError>> {
    let Some(root) = node::root(tree, server.ietf_module()) else { return Ok(Part::default()) };
    let mut errors = Vec::new();
    let part = match server {
        Server::Dhcp4 => read4::server(&root, &mut errors),
        Server::Dhcp6 => read6::server(&root, &mut errors),
    };
    if errors.is_empty() { Ok(part) } else { Err(errors) }
}

/// As much of a translated configuration as fits the server's IETF model, and a warning for each piece that does not.
pub fn to_yang<'a>(
    context: &'a Context,
    server: Server,
    config: Value,
) -> Result<(DataTree<'a>, Vec<Diagnostic>), yang5::Error> {
    let misfits = Misfits::default();
    let data = match server {
        Server::Dhcp4 => write4::server(misfits.root(config)),
        Server::Dhcp6 => write6::server(misfits.root(config)),
    };
    let text = leftovers::pruned(data).unwrap_or_else(|| serde_json::json!({})).to_string();
    let checks = DataValidationFlags::NO_STATE | DataValidationFlags::PRESENT;
    let tree = DataTree::parse_string(context, text, DataFormat::JSON, DataParserFlags::STRICT, checks)?;
    Ok((tree, misfits.into_warnings()))
}
