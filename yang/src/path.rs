//! Paths of data nodes. yang5's own panics on a long one, and libyang's cannot quote every value.

use std::fmt::Write;

use yang5::data::DataNodeRef;
use yang5::schema::SchemaNodeKind;

/// The node's absolute path, with module names as prefixes and the keys of every list on the way.
pub fn node_path(node: &DataNodeRef<'_>) -> String {
    let mut nodes: Vec<_> = node.inclusive_ancestors().collect();
    nodes.reverse();
    let mut path = String::new();
    let mut prefix = String::new();
    for node in nodes {
        let schema = node.schema();
        path.push('/');
        if schema.module().name() != prefix {
            prefix = schema.module().name().to_owned();
            let _ = write!(path, "{prefix}:");
        }
        path.push_str(schema.name());
        let mut predicate = |name: &str, node: &DataNodeRef<'_>| {
            let _ = write!(path, "[{name}={}]", quote(&node.value_canonical().unwrap_or_default()));
        };
        match schema.kind() {
            // Keys come first. yang5's `list_keys` looks at every child, and crashes on one that is opaque.
            SchemaNodeKind::List => {
                schema.list_keys().zip(node.children()).for_each(|(key, leaf)| predicate(key.name(), &leaf))
            }
            SchemaNodeKind::LeafList => predicate(".", &node),
            _ => {}
        }
    }
    path
}

/// The reason for refusing a value that fails [`is_quotable`].
pub const UNQUOTABLE: &str = "a key, or an entry of a leaf-list, cannot hold both ' and \"";

/// Whether a path's predicate can hold `text`, as it must if that is a list's key or a leaf-list's entry.
///
/// It cannot if `text` has both kinds of quotation mark, and sysrepo corrupts its memory on a change to such a node.
pub fn is_quotable(text: &str) -> bool {
    !(text.contains('\'') && text.contains('"'))
}

/// An XPath expression whose value is exactly `text`.
pub fn quote(text: &str) -> String {
    if !text.contains('\'') {
        format!("'{text}'")
    } else if !text.contains('"') {
        format!("\"{text}\"")
    } else {
        format!("concat('{}')", text.replace('\'', "', \"'\", '"))
    }
}

#[cfg(test)]
mod tests {
    use super::quote;

    #[test]
    fn quoting_keeps_any_text_a_literal() {
        assert_eq!(quote("a\"b"), "'a\"b'");
        assert_eq!(quote("a'b"), "\"a'b\"");
        assert_eq!(quote("a'b\"c"), "concat('a', \"'\", 'b\"c')");
    }
}
