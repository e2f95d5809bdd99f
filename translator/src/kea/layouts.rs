//! What has been looked up in the schema during one translation. libyang finds a child by walking all of them.

use std::collections::BTreeMap;
use std::rc::Rc;

use yang5::ffi::lysc_node;
use yang5::schema::SchemaNode;

use super::exceptions::{json_side, yang_side};

#[derive(Default)]
pub struct Layouts<'a>(BTreeMap<*mut lysc_node, Layout<'a>>);

struct Layout<'a> {
    required: Rc<[String]>,
    /// The children that have been asked for, by JSON key.
    children: Vec<(String, SchemaNode<'a>)>,
}

impl<'a> Layouts<'a> {
    /// The JSON keys of the mandatory children of `parent`, other than its list keys.
    pub fn required(&mut self, parent: &SchemaNode<'a>) -> Rc<[String]> {
        Rc::clone(&self.of(parent).required)
    }

    /// The child of `parent` that holds the JSON key.
    pub fn child(&mut self, parent: &SchemaNode<'a>, key: &str) -> Option<SchemaNode<'a>> {
        let children = &mut self.of(parent).children;
        if let Some((_, child)) = children.iter().find(|(known, _)| known == key) {
            return Some(child.clone());
        }
        yang_side(parent, key).inspect(|child| children.push((key.to_owned(), child.clone())))
    }

    fn of(&mut self, parent: &SchemaNode<'a>) -> &mut Layout<'a> {
        self.0.entry(parent.as_raw()).or_insert_with(|| {
            let required = parent.children().filter(|child| child.is_mandatory() && !child.is_list_key());
            Layout { required: required.map(|child| json_side(&child).0.to_owned()).collect(), children: Vec::new() }
        })
    }
}
