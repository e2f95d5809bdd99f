//! From Kea JSON to a YANG tree.

use std::collections::HashSet;

use nestor_dhcp_core::{Diagnostic, JsonPath, Step, V4, V6, option};
use nestor_yang::is_quotable;
use serde_json::Value;
use yang5::context::Context;
use yang5::data::{DataNodeRef, DataTree, DataValidationFlags};
use yang5::schema::{SchemaNode, SchemaNodeKind};

use super::exceptions::{Form, json_side, stand_in};
use super::layouts::Layouts;
use super::{Object, scalar};
use crate::Server;

/// The valid tree for the object that a Kea file has under `Dhcp4` or `Dhcp6`.
///
/// Whatever the model cannot hold is an error at its place in `config`.
pub fn to_yang<'a>(context: &'a Context, server: Server, config: Value) -> Result<DataTree<'a>, Vec<Diagnostic>> {
    write_valid(context, server, &server.config_path(), config)
}

/// Picks reservations that are to be left out of a tree.
pub trait Sieve {
    /// The reservations that come next are those of `parent`.
    fn start_list(&mut self, parent: &DataNodeRef<'_>);

    /// Decides on one, by the values of its YANG keys and by its members, among which the keys are too.
    fn leaves_out(&mut self, keys: &[String], members: &serde_json::Map<String, Value>) -> bool;
}

/// As [`to_yang`], without the reservations that `sieve` leaves out. Those are not validated.
pub fn to_yang_sifted<'a>(
    context: &'a Context,
    server: Server,
    config: Value,
    sieve: &mut dyn Sieve,
) -> Result<DataTree<'a>, Vec<Diagnostic>> {
    validated(write(context, server, &server.config_path(), config, Some(sieve)))
}

/// `server` says whose options the tree has, if any.
pub(super) fn write_valid<'a>(
    context: &'a Context,
    server: Server,
    root: &str,
    config: Value,
) -> Result<DataTree<'a>, Vec<Diagnostic>> {
    validated(write(context, server, root, config, None))
}

fn validated(written: Result<(DataTree<'_>, Vec<Diagnostic>), yang5::Error>) -> Result<DataTree<'_>, Vec<Diagnostic>> {
    let (mut tree, errors) = written.map_err(whole)?;
    if !errors.is_empty() {
        return Err(errors);
    }
    tree.validate(DataValidationFlags::NO_STATE | DataValidationFlags::PRESENT).map_err(whole)?;
    Ok(tree)
}

/// The tree `state/hosts` for translated reservations, each of which has been given its `subnet-id`.
///
/// That tree has no extra lists, so it lacks the options that would need one.
pub fn hosts_state<'a>(context: &'a Context, server: Server, hosts: Vec<Value>) -> Result<DataTree<'a>, yang5::Error> {
    let state = serde_json::json!({"hosts": {"reservations": hosts}});
    write(context, server, &format!("/{}:state", server.module()), state, None).map(|(tree, _)| tree)
}

fn whole(error: yang5::Error) -> Vec<Diagnostic> {
    let place = error.path.as_deref().map(|path| format!(" ({path})")).unwrap_or_default();
    vec![Diagnostic::error(JsonPath::root(), format!("{error}{place}"))]
}

/// As much of `config` as fits under `root`, and an error for each piece that does not.
fn write<'a>(
    context: &'a Context,
    server: Server,
    root: &str,
    config: Value,
    sieve: Option<&mut dyn Sieve>,
) -> Result<(DataTree<'a>, Vec<Diagnostic>), yang5::Error> {
    let schema = context.find_path(root)?;
    let mut tree = DataTree::new(context);
    let codes = OptionCodes { server, defined: Vec::new() };
    let mut writer = Writer { path: Vec::new(), errors: Vec::new(), codes, layouts: Layouts::default(), sieve };
    if let Some(mut root) = tree.new_path(root, None, false)?
        && let Some(object) = writer.reshape(&schema, config)
    {
        writer.fill(&mut root, &schema, object);
    }
    Ok((tree, writer.errors))
}

/// Finds the code of an option that a file gives by name alone.
pub struct OptionCodes {
    server: Server,
    /// The option-def entries of the scopes that the walk is in, outermost first.
    defined: Vec<Value>,
}

impl OptionCodes {
    pub fn default_space(&self) -> &'static str {
        self.server.name()
    }

    pub fn find(&self, space: &str, name: &str) -> Option<Value> {
        let standard = match self.server {
            Server::Dhcp4 => option::standard_code::<V4>(space, name),
            Server::Dhcp6 => option::standard_code::<V6>(space, name),
        };
        let in_space = |definition: &Value| definition["space"].as_str().unwrap_or(self.default_space()) == space;
        let own = self.defined.iter().rfind(|definition| definition["name"] == name && in_space(definition));
        own.map(|definition| definition["code"].clone()).or(standard.map(Value::from))
    }
}

struct Writer<'a, 's> {
    path: Vec<Step>,
    errors: Vec<Diagnostic>,
    codes: OptionCodes,
    layouts: Layouts<'a>,
    sieve: Option<&'s mut dyn Sieve>,
}

impl<'a> Writer<'a, '_> {
    fn fail(&mut self, message: impl Into<String>) {
        self.errors.push(Diagnostic::error(JsonPath(self.path.clone()), message));
    }

    fn at(&mut self, step: Step, work: impl FnOnce(&mut Self) -> Result<(), String>) {
        self.path.push(step);
        if let Err(message) = work(self) {
            self.fail(message);
        }
        self.path.pop();
    }

    fn sieve_for(&mut self, list: &SchemaNode<'_>) -> Option<&mut dyn Sieve> {
        match &mut self.sieve {
            Some(sieve) if list.name() == "host" => Some(&mut **sieve),
            _ => None,
        }
    }

    /// Rewrites a Kea object to have one member for each child of `schema`.
    fn reshape(&mut self, schema: &SchemaNode<'_>, value: Value) -> Option<Object> {
        let (key, form) = json_side(schema);
        let Value::Object(mut object) = value else {
            self.fail(format!("{key} needs an object here, not {value}"));
            return None;
        };
        let shaped = fold_comment(&mut object).and_then(|()| match form {
            Form::Shaped(shape) => (shape.to_yang)(&mut object, &self.codes),
            _ => Ok(()),
        });
        shaped.map_err(|message| self.fail(message)).ok()?;
        Some(object)
    }

    fn fill(&mut self, node: &mut DataNodeRef<'_>, schema: &SchemaNode<'a>, object: Object) {
        for key in self.layouts.required(schema).iter().filter(|key| !object.contains_key(*key)) {
            self.fail(format!("{key} is missing"));
        }
        let outer_definitions = self.codes.defined.len();
        if let Some(Value::Array(definitions)) = object.get("option-def") {
            self.codes.defined.extend_from_slice(definitions);
        }
        for (key, value) in object {
            let child = self.layouts.child(schema, &key);
            self.at(Step::Key(key.clone()), |writer| {
                let child = child.ok_or_else(|| format!("the model has no place for {key:?} in {}", schema.name()))?;
                writer.member(node, schema, &child, value)
            });
        }
        self.codes.defined.truncate(outer_definitions);
    }

    fn member(
        &mut self,
        parent: &mut DataNodeRef<'_>,
        parent_schema: &SchemaNode<'a>,
        schema: &SchemaNode<'a>,
        value: Value,
    ) -> Result<(), String> {
        match (schema.kind(), value) {
            (SchemaNodeKind::Leaf, value) => add_leaf(parent, schema, &value).or_else(|error| {
                let wide = stand_in(parent_schema, schema).ok_or_else(|| error.clone())?;
                add_leaf(parent, &wide, &value).map_err(|_| error)
            }),
            (SchemaNodeKind::Container, value) => {
                let mut node = parent.new_inner(Some(&schema.module()), schema.name()).map_err(|e| e.to_string())?;
                if let Some(object) = self.reshape(schema, value) {
                    self.fill(&mut node, schema, object);
                }
                Ok(())
            }
            (SchemaNodeKind::LeafList, Value::Array(items)) => {
                let mut seen = HashSet::new();
                for (index, item) in items.iter().enumerate() {
                    self.at(Step::Index(index), |_| match seen.insert(item) {
                        _ if !item.as_str().is_none_or(is_quotable) => Err(format!("{item} cannot hold both ' and \"")),
                        true => add_leaf(parent, schema, item),
                        false => Err(format!("{item} is in {} twice; delete one", schema.name())),
                    });
                }
                Ok(())
            }
            (SchemaNodeKind::List, Value::Array(items)) => {
                let mut list = List::new(parent_schema, schema, items.len());
                if let Some(sieve) = self.sieve_for(schema) {
                    sieve.start_list(parent);
                }
                for (index, item) in items.into_iter().enumerate() {
                    self.at(Step::Index(index), |writer| writer.entry(parent, &mut list, index, item));
                }
                Ok(())
            }
            (_, value) => Err(format!("{} must be a list, not {value}", json_side(schema).0)),
        }
    }

    fn entry(
        &mut self,
        parent: &mut DataNodeRef<'_>,
        list: &mut List<'a, '_>,
        index: usize,
        item: Value,
    ) -> Result<(), String> {
        let Some(mut object) = self.reshape(list.schema, item) else { return Ok(()) };
        let mut keys = Vec::new();
        for leaf in &list.keys {
            let (name, _) = json_side(leaf);
            let value = object.get(name).ok_or_else(|| format!("{name} is missing"))?;
            keys.push(scalar::to_yang(leaf, value)?.unwrap_or_default());
        }
        let unquotable = !keys.iter().all(|key| is_quotable(key));
        // No key can hold a NUL.
        let repeated = !list.seen.insert(keys.join("\0"));
        let extra = if repeated || unquotable { stand_in(list.parent, list.schema) } else { None };
        let names = || list.keys.iter().map(|leaf| json_side(leaf).0);
        let listed = |between| names().collect::<Vec<_>>().join(between);
        let schema = match &extra {
            Some(extra) => {
                keys = vec![index.to_string()];
                extra
            }
            None if repeated => return Err(format!("an earlier entry has the same {}", listed(", "))),
            None if unquotable => return Err(format!("{} cannot hold both ' and \"", listed(" or "))),
            None if self.sieve_for(list.schema).is_some_and(|sieve| sieve.leaves_out(&keys, &object)) => return Ok(()),
            None => {
                names().for_each(|name| drop(object.shift_remove(name)));
                list.schema
            }
        };
        let created = parent.new_list2(Some(&schema.module()), schema.name(), &keys);
        let mut node = created.map_err(|error| format!("{}: {error}", listed(", ")))?;
        self.fill(&mut node, schema, object);
        Ok(())
    }
}

/// A list that is being written.
struct List<'a, 's> {
    parent: &'s SchemaNode<'a>,
    schema: &'s SchemaNode<'a>,
    keys: Vec<SchemaNode<'a>>,
    /// The keys of the entries so far.
    seen: HashSet<String>,
}

impl<'a, 's> List<'a, 's> {
    fn new(parent: &'s SchemaNode<'a>, schema: &'s SchemaNode<'a>, length: usize) -> Self {
        let keys = schema.children().take_while(SchemaNode::is_list_key).collect();
        Self { parent, schema, keys, seen: HashSet::with_capacity(length) }
    }
}

fn add_leaf(parent: &mut DataNodeRef<'_>, leaf: &SchemaNode<'_>, value: &Value) -> Result<(), String> {
    let Some(text) = scalar::to_yang(leaf, value)? else { return Ok(()) };
    let added = parent.new_term(Some(&leaf.module()), leaf.name(), Some(&text), false);
    added.map_err(|error| format!("{}: {error}", json_side(leaf).0))
}

/// Kea reads `comment` as a member of `user-context`.
fn fold_comment(object: &mut Object) -> Result<(), String> {
    let Some(comment) = object.shift_remove("comment") else { return Ok(()) };
    let context = object.entry("user-context").or_insert_with(|| Object::new().into());
    match context.as_object_mut().ok_or("user-context must be an object")?.insert("comment".to_owned(), comment) {
        Some(_) => Err("comment is given twice: here and in user-context".to_owned()),
        None => Ok(()),
    }
}
