//! Turns the YANG content of a request into a data tree.
//!
//! libyang parses the values. The structure is checked here first, because libyang's errors do not say which NETCONF
//! tag they deserve, and because it would drop an `operation` that has no namespace.

use std::fmt::Write;
use std::ops::Range;

use nestor_yang::{UNQUOTABLE, is_quotable, quote};
use yang5::context::Context;
use yang5::data::{DataFormat, DataOperation, DataParserFlags, DataTree, DataValidationFlags};
use yang5::schema::{SchemaNode, SchemaNodeKind};

use crate::message::{Layer, RpcError};
use crate::schema;
use crate::xml::{self, Attribute, BASE, Element, Escaped, YANG};

/// The namespace of the attribute `default`.
const DEFAULTS: &str = "urn:ietf:params:xml:ns:netconf:default:1.0";

/// The attributes of an edit, as (name, namespace, values). No values means any.
const EDIT_ATTRIBUTES: &[(&str, &str, &[&str])] = &[
    ("operation", BASE, &["merge", "replace", "create", "delete", "remove"]),
    ("insert", YANG, &["first", "last", "before", "after"]),
    ("key", YANG, &[]),
    ("value", YANG, &[]),
];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Edit,
    Config,
    Operation,
}

/// The children of `config` as an edit, with their operations.
pub fn edit<'a>(context: &'a Context, config: &Element) -> Result<DataTree<'a>, RpcError> {
    data(context, config, Kind::Edit)
}

/// The children of `config` as a whole configuration.
pub fn config<'a>(context: &'a Context, config: &Element) -> Result<DataTree<'a>, RpcError> {
    data(context, config, Kind::Config)
}

/// An RPC, or the top node on the way to an action.
pub fn operation<'a>(context: &'a Context, element: &Element) -> Result<DataTree<'a>, RpcError> {
    let mut writer = Writer::new(context, Kind::Operation);
    writer.node(element, None)?;
    let (flags, kind) = (DataParserFlags::STRICT, DataOperation::RpcYang);
    Ok(DataTree::parse_op_string(context, writer.xml, DataFormat::XML, flags, kind)?)
}

fn data<'a>(context: &'a Context, config: &Element, kind: Kind) -> Result<DataTree<'a>, RpcError> {
    let mut writer = Writer::new(context, kind);
    refuse_text(config)?;
    config.children.iter().try_for_each(|child| writer.node(child, None))?;
    let parse = |xml: &str, unknown| {
        let flags = unknown | DataParserFlags::NO_VALIDATION | DataParserFlags::NO_STATE;
        DataTree::parse_string(context, xml, DataFormat::XML, flags, DataValidationFlags::empty())
    };
    if writer.deleted_leaves.is_empty() {
        return Ok(parse(&writer.xml, DataParserFlags::STRICT)?);
    }
    // A leaf to delete needs no valid value, and gets past libyang as an opaque node. So would any other bad value,
    // which is why the rest is first parsed alone.
    let (mut rest, mut from) = (String::new(), 0);
    for leaf in &writer.deleted_leaves {
        rest += &writer.xml[from..leaf.start];
        from = leaf.end;
    }
    parse(&(rest + &writer.xml[from..]), DataParserFlags::STRICT)?;
    Ok(parse(&writer.xml, DataParserFlags::from_bits_retain(yang5::ffi::LYD_PARSE_OPAQ))?)
}

/// Writes checked elements out again as a document that stands alone.
struct Writer<'a> {
    context: &'a Context,
    kind: Kind,
    xml: String,
    /// Where in `xml` the leaves with the operation `delete` or `remove` are.
    deleted_leaves: Vec<Range<usize>>,
}

impl<'a> Writer<'a> {
    fn new(context: &'a Context, kind: Kind) -> Self {
        Self { context, kind, xml: String::new(), deleted_leaves: Vec::new() }
    }

    fn node(&mut self, element: &Element, parent: Option<(&Element, &SchemaNode<'a>)>) -> Result<(), RpcError> {
        let (parent, parent_node) = parent.unzip();
        let node = self.schema_node(element, parent_node)?;
        self.checked(element, parent, &node).map_err(|error| {
            let predicate =
                |key: SchemaNode<'_>| Some(format!("[{}={}]", key.name(), quote(&key_of(element, &key)?.text)));
            let predicates: String = node.list_keys().filter_map(predicate).collect();
            error.under(&format!("/{}{predicates}", schema::step(&node, parent_node)))
        })
    }

    fn schema_node(&self, element: &Element, parent: Option<&SchemaNode<'a>>) -> Result<SchemaNode<'a>, RpcError> {
        let (name, namespace) = (element.name.local(), &element.name.namespace);
        let found = if namespace.is_empty() { None } else { schema::find(self.context, parent, &element.name).pop() };
        match found {
            Some(node) if self.kind == Kind::Operation => Ok(node),
            Some(node) if node.is_config() && !schema::is_operation(&node) => Ok(node),
            Some(_) => {
                let message = format!("<{name}> is not configuration");
                Err(RpcError::new(Layer::Application, "unknown-element", message).info("bad-element", name))
            }
            None if self.context.get_module_implemented_ns(namespace).is_some() => {
                Err(RpcError::unknown_element(Layer::Application, element))
            }
            None => {
                let message = format!("no module has the namespace \"{namespace}\" of <{name}>");
                let error = RpcError::new(Layer::Application, "unknown-namespace", message);
                Err(error.info("bad-element", name).info("bad-namespace", namespace))
            }
        }
    }

    fn checked(&mut self, element: &Element, parent: Option<&Element>, node: &SchemaNode<'a>) -> Result<(), RpcError> {
        let start = self.xml.len();
        self.open(element, parent);
        element.attributes.iter().try_for_each(|attribute| self.attribute(element, attribute, node))?;
        self.xml.push('>');
        if schema::is_any(node) {
            self.verbatim_content(element);
        } else if schema::has_value(node) {
            if let Some(child) = element.children.first() {
                return Err(RpcError::unknown_element(Layer::Application, child));
            }
            let names_the_node = node.is_list_key() || node.kind() == SchemaNodeKind::LeafList;
            if names_the_node && self.kind != Kind::Operation && !is_quotable(&element.text) {
                return Err(RpcError::new(Layer::Application, "invalid-value", UNQUOTABLE));
            }
            let _ = write!(self.xml, "{}", Escaped(&element.text));
        } else {
            refuse_text(element)?;
            // libyang insists on the keys coming first and in order, which clients' templates often ignore.
            let mut keys = Vec::new();
            for key in node.list_keys() {
                let missing = || RpcError::missing_element(Layer::Application, element, key.name());
                keys.push(key_of(element, &key).ok_or_else(missing)?);
            }
            let others = element.children.iter().filter(|child| !keys.iter().any(|key| std::ptr::eq(*key, *child)));
            keys.iter().copied().chain(others).try_for_each(|child| self.node(child, Some((element, node))))?;
        }
        let _ = write!(self.xml, "</{}>", element.name.written);
        let deletes = |it: &Attribute| it.name.local() == "operation" && matches!(&*it.value, "delete" | "remove");
        if node.kind() == SchemaNodeKind::Leaf && !node.is_list_key() && has_attribute(element, deletes) {
            self.deleted_leaves.push(start..self.xml.len());
        }
        Ok(())
    }

    fn open(&mut self, element: &Element, parent: Option<&Element>) {
        let _ = write!(self.xml, "<{}", element.name.written);
        for (prefix, namespace) in element.declarations(parent) {
            xml::push_declaration(&mut self.xml, prefix, namespace);
        }
    }

    fn attribute(&mut self, element: &Element, attribute: &Attribute, node: &SchemaNode<'_>) -> Result<(), RpcError> {
        let (name, value) = (attribute.name.local(), attribute.value.as_str());
        let refuse = |tag, reason: &str| Err(RpcError::attribute(tag, element, name, format!("{name} {reason}")));
        if name == "default" && *attribute.name.namespace == *DEFAULTS && self.kind != Kind::Operation {
            return self.default_tag(element, value, node);
        }
        let known =
            EDIT_ATTRIBUTES.iter().find(|(known, namespace, _)| *known == name && attribute.name.is_in(namespace));
        let Some(&(_, namespace, values)) = known.filter(|_| self.kind == Kind::Edit) else {
            return refuse("unknown-attribute", "is not an attribute that is known here");
        };
        if element.attributes.iter().filter(|other| other.name.local() == name).count() > 1 {
            return refuse("bad-attribute", "is given twice");
        }
        if !values.is_empty() && !values.contains(&value) {
            return refuse("bad-attribute", &format!("must be one of {}", values.join(", ")));
        }
        if namespace == YANG && !node.is_user_ordered() {
            return refuse("unknown-attribute", "is only for lists and leaf-lists that are ordered by the user");
        }
        let anchor = if node.kind() == SchemaNodeKind::List { "key" } else { "value" };
        if name == "insert"
            && matches!(value, "before" | "after")
            && !has_attribute(element, |it| it.name.local() == anchor)
        {
            return Err(RpcError::attribute(
                "missing-attribute",
                element,
                anchor,
                format!("insert {value} needs {anchor}"),
            ));
        }

        let mut prefix = name.to_owned();
        while element.resolve(&prefix).is_some() {
            prefix.push('_');
        }
        xml::push_declaration(&mut self.xml, &prefix, namespace);
        xml::push_attribute(&mut self.xml, format_args!("{prefix}:{name}"), value);
        Ok(())
    }

    /// RFC 6243 section 4.5.2: a leaf that is tagged as a default goes back to being one.
    fn default_tag(&mut self, element: &Element, value: &str, node: &SchemaNode<'_>) -> Result<(), RpcError> {
        if !matches!(value, "true" | "1") {
            return Ok(());
        }
        let default = node.has_default().then(|| node.default_value_canonical().ok().flatten()).flatten();
        if default.is_none() || default != nestor_datastore::canonical_value(node, element.trimmed()) {
            return Err(RpcError::new(
                Layer::Application,
                "invalid-value",
                "it is tagged as a default, and is not one",
            ));
        }
        if self.kind == Kind::Edit && !has_attribute(element, |it| it.name.local() == "operation") {
            let _ = write!(self.xml, r#" xmlns:_default="{BASE}" _default:operation="remove""#);
        }
        Ok(())
    }

    fn verbatim_content(&mut self, element: &Element) {
        let text = if element.children.is_empty() { &element.text } else { element.trimmed() };
        let _ = write!(self.xml, "{}", Escaped(text));
        for child in &element.children {
            self.open(child, Some(element));
            child.attributes.iter().for_each(|it| xml::push_attribute(&mut self.xml, &it.name.written, &it.value));
            self.xml.push('>');
            self.verbatim_content(child);
            let _ = write!(self.xml, "</{}>", child.name.written);
        }
    }
}

fn key_of<'e>(entry: &'e Element, key: &SchemaNode<'_>) -> Option<&'e Element> {
    entry.children.iter().find(|child| child.name.local() == key.name() && child.name.is_in(key.module().namespace()))
}

fn has_attribute(element: &Element, wanted: impl Fn(&Attribute) -> bool) -> bool {
    element.attributes.iter().any(wanted)
}

fn refuse_text(element: &Element) -> Result<(), RpcError> {
    if element.trimmed().is_empty() {
        return Ok(());
    }
    let name = element.name.local();
    let message = format!("<{name}> holds elements, not text");
    Err(RpcError::new(Layer::Application, "bad-element", message).info("bad-element", name))
}
