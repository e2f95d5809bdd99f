//! A copy of one server's Kea model, to which a commit's diff is applied without reading the datastore.
//!
//! It is text, since a tree is several times as large and would hold the schema, which blocks installing modules.

use std::collections::HashMap;
use std::sync::Arc;

use nestor_datastore::{Change, Schema, print};
use nestor_translator::{Server, kea};
use serde_json::Value;
use yang5::data::{Data, DataFormat, DataNodeRef, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};
use yang5::schema::SchemaNodeKind;

const NETWORK: &str = "shared-network";
/// If more subnets than this change, and more than a quarter of all, reading the datastore is quicker.
const FEW: usize = 100;

pub struct Mirror {
    server: Server,
    /// The `config` container, in which each subnet is a stub that has only its id.
    skeleton: String,
    /// By id, which is unique in a configuration that is served.
    subnets: HashMap<u32, Arc<str>>,
}

impl Mirror {
    /// Takes the server's subnets out of `tree`. `None` if its IETF model is in use, which a mirror leaves out.
    pub fn take(tree: &mut DataTree<'_>, server: Server) -> Option<Self> {
        let is_set = |node: DataNodeRef<'_>| match node.schema().kind() {
            SchemaNodeKind::Container => !node.schema().is_np_container(),
            _ => !node.is_default(),
        };
        if roots(tree, server.ietf_module()).any(|root| root.traverse().any(is_set)) {
            return None;
        }
        Self::take_over(tree, server, &HashMap::new())
    }

    /// The mirror after `change`, and its sketch: Kea JSON in which the subnets that do not change have only their ids.
    pub fn after(&self, change: &Change<'_>) -> Option<(Self, Value)> {
        let (server, schema, module) = (self.server, change.schema(), self.server.module());
        let changed = subnets(change.diff()?, server);
        if changed.len() > FEW.max(self.subnets.len() / 4) {
            return None;
        }
        let mut tree = parse(schema, &self.skeleton)?;
        for named in changed {
            // A new subnet has no stub, though one of its id may be leaving another network.
            if tree.reference().is_some() && tree.find_path(&nestor_yang::node_path(&named)).is_ok() {
                tree.merge(&parse(schema, &self.with_ancestors(&named)?)?).ok()?;
            }
        }
        let mut tree = change.apply_to(tree, module).ok()?;
        let sketch = kea::to_json(&tree, server).ok()?;
        Some((Self::take_over(&mut tree, server, &self.subnets)?, sketch))
    }

    /// What is a stub in `tree` already comes from `known`.
    fn take_over(tree: &mut DataTree<'_>, server: Server, known: &HashMap<u32, Arc<str>>) -> Option<Self> {
        let mut texts = HashMap::with_capacity(known.len());
        for subnet in subnets(tree, server) {
            let (id, content) = (id(&subnet)?, subnet.children().skip(1).collect::<Vec<_>>());
            texts.insert(id, if content.is_empty() { Arc::clone(known.get(&id)?) } else { text(&subnet)?.into() });
            content.into_iter().for_each(|mut node| node.remove());
        }
        let skeleton = config(tree, server).map_or(Some("{}".to_owned()), |config| text(&config))?;
        Some(Self { server, skeleton, subnets: texts })
    }

    /// A document of the whole subnet that stands where `named` does.
    fn with_ancestors(&self, named: &DataNodeRef<'_>) -> Option<String> {
        let (module, parent) = (self.server.module(), named.ancestors().next()?);
        let member = self.subnets.get(&id(named)?)?.trim().strip_prefix('{')?.strip_suffix('}')?;
        if parent.schema().name() != NETWORK {
            return Some(format!(r#"{{"{module}:config":{{{member}}}}}"#));
        }
        let name = Value::from(key(&parent)?);
        Some(format!(r#"{{"{module}:config":{{"{NETWORK}":[{{"name":{name},{member}}}]}}}}"#))
    }
}

fn roots<'a>(tree: &'a DataTree<'_>, module: &'static str) -> impl Iterator<Item = DataNodeRef<'a>> {
    nestor_yang::roots(tree).filter(move |root| root.owner_module().name() == module)
}

fn config<'a>(tree: &'a DataTree<'_>, server: Server) -> Option<DataNodeRef<'a>> {
    roots(tree, server.module()).find(|root| root.schema().name() == "config")
}

fn subnets<'a>(tree: &'a DataTree<'_>, server: Server) -> Vec<DataNodeRef<'a>> {
    let top = || config(tree, server).into_iter().flat_map(|config| config.children());
    let shared = top().filter(|node| node.schema().name() == NETWORK).flat_map(|network| network.children());
    top().chain(shared).filter(|node| node.schema().name() == server.subnets()).collect()
}

fn key(entry: &DataNodeRef<'_>) -> Option<String> {
    entry.children().next()?.value_canonical()
}

fn id(subnet: &DataNodeRef<'_>) -> Option<u32> {
    key(subnet)?.parse().ok()
}

/// With the empty containers, since a diff takes them for granted.
fn text(node: &DataNodeRef<'_>) -> Option<String> {
    let flags = DataPrinterFlags::SHRINK | DataPrinterFlags::KEEP_EMPTY_CONT | DataPrinterFlags::WD_ALL;
    print(node, DataFormat::JSON, flags).ok()
}

fn parse<'a>(schema: &'a Schema, text: &str) -> Option<DataTree<'a>> {
    let flags = DataParserFlags::NO_VALIDATION | DataParserFlags::STRICT;
    DataTree::parse_string(schema, text, DataFormat::JSON, flags, DataValidationFlags::empty()).ok()
}
