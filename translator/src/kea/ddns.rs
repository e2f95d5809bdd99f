//! The kea-dhcp-ddns model. It wraps in a container each list that Kea's JSON has bare.

use nestor_dhcp_core::{Diagnostic, JsonPath, Step};
use serde_json::{Value, json};
use yang5::context::Context;
use yang5::data::DataTree;

use super::locate::locate_in;
use super::to_json::config_to_json;
use super::to_yang::write_valid;
use crate::{NodeError, Server};

const MODULE: &str = "kea-dhcp-ddns";
/// The path of the configuration.
pub const ROOT: &str = "/kea-dhcp-ddns:config";
/// Each container, and its list.
const WRAPPED: [(&str, &str); 3] = [("ddns-domains", "ddns-domain"), ("dns-servers", "server"), ("tsig-keys", "key")];

fn list_in(container: &str) -> Option<&'static str> {
    WRAPPED.iter().find(|pair| pair.0 == container).map(|pair| pair.1)
}

fn each_wrapped(value: &mut Value, change: &impl Fn(&mut Value, &str)) {
    match value {
        Value::Array(list) => list.iter_mut().for_each(|entry| each_wrapped(entry, change)),
        Value::Object(object) => {
            for (key, member) in object.iter_mut().filter(|(key, _)| *key != "user-context") {
                each_wrapped(member, change);
                list_in(key).inspect(|list| change(member, list));
            }
        }
        _ => {}
    }
}

fn keys(config: &mut Value) -> impl Iterator<Item = &mut super::Object> {
    config.get_mut("tsig-keys").and_then(Value::as_array_mut).into_iter().flatten().filter_map(Value::as_object_mut)
}

/// The object that a Kea file would have under `DhcpDdns`. It is empty if the tree has none.
pub fn to_json(tree: &DataTree<'_>) -> Result<Value, Vec<NodeError>> {
    let mut config = config_to_json(tree, MODULE)?;
    each_wrapped(&mut config, &|container, list| *container = container[list].take());
    keys(&mut config).for_each(|key| key.retain(|name, value| name != "secret" || *value != ""));
    Ok(config)
}

/// The valid tree for such an object. Whatever the model cannot hold is an error at its place in `config`.
pub fn to_yang(context: &Context, mut config: Value) -> Result<DataTree<'_>, Vec<Diagnostic>> {
    config
        .as_object_mut()
        .into_iter()
        .for_each(|it| it.retain(|key, list| key != "hooks-libraries" || *list != json!([])));
    for key in keys(&mut config).filter(|key| key.contains_key("secret-file")) {
        key.entry("secret").or_insert("".into());
    }
    each_wrapped(&mut config, &|member, list| *member = json!({list: member.take()}));
    write_valid(context, Server::Dhcp4, ROOT, config).map_err(|mut errors| {
        let is_list = |step: &Step, before: &Step| matches!((before, step), (Step::Key(a), Step::Key(b)) if list_in(a) == Some(b));
        errors.iter_mut().for_each(|error| error.path.0.dedup_by(|step, before| is_list(step, before)));
        errors
    })
}

/// The path of the node that `path` names in `to_json(tree)`, or else of its closest ancestor.
pub fn locate(tree: &DataTree<'_>, path: &JsonPath) -> String {
    let list =
        |step: &Step| if let Step::Key(key) = step { list_in(key).map(|it| Step::Key(it.to_owned())) } else { None };
    locate_in(
        tree,
        MODULE,
        &JsonPath(path.steps().iter().flat_map(|step| [Some(step.clone()), list(step)]).flatten().collect()),
    )
}
