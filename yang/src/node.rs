//! A handle on a data node that is cheap to copy and lends out its text, for code that visits every node of a tree.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char};
use std::{iter, mem};

use yang5::data::{Data, DataNodeRef, DataTree};
use yang5::ffi;
use yang5::schema::SchemaNode;
use yang5::utils::Binding;

/// A node of a data tree. Opaque nodes, which have no schema, are passed over.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    tree: &'a DataTree<'a>,
    /// The node is live for as long as the tree is borrowed, and has a schema.
    raw: *mut ffi::lyd_node,
}

/// Tells apart the nodes of one tree, without borrowing it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeId(usize);

/// Tells apart the schema nodes of one context.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SchemaId(usize);

impl SchemaId {
    /// The id of `node`.
    pub fn of(node: &SchemaNode<'_>) -> Self {
        Self(node.as_raw().addr())
    }
}

impl<'a> Node<'a> {
    /// The top-level nodes of `tree`.
    pub fn roots(tree: &'a DataTree<'a>) -> impl Iterator<Item = Self> + use<'a> {
        Self::starting_at(tree, tree.raw())
    }

    fn starting_at(tree: &'a DataTree<'a>, mut next: *mut ffi::lyd_node) -> impl Iterator<Item = Self> + use<'a> {
        iter::from_fn(move || {
            loop {
                let raw = next;
                // SAFETY: the pointer is null, or to a node of the borrowed tree.
                let node = unsafe { raw.as_ref() }?;
                next = node.next;
                if !node.schema.is_null() {
                    return Some(Self { tree, raw });
                }
            }
        })
    }

    fn data(self) -> &'a ffi::lyd_node {
        // SAFETY: see the field.
        unsafe { &*self.raw }
    }

    fn definition(self) -> &'a ffi::lysc_node {
        // SAFETY: the node has a schema, which lives as long as the tree's context.
        unsafe { &*self.data().schema }
    }

    fn is_of_type(self, types: u32) -> bool {
        u32::from(self.definition().nodetype) & types != 0
    }

    fn has_flag(self, flag: u32) -> bool {
        u32::from(self.definition().flags) & flag != 0
    }

    /// Its id.
    pub fn id(self) -> NodeId {
        NodeId(self.raw.addr())
    }

    /// The id of its schema node.
    pub fn schema_id(self) -> SchemaId {
        SchemaId(self.data().schema.addr())
    }

    /// Its schema node.
    pub fn schema(self) -> SchemaNode<'a> {
        // SAFETY: the schema node is of the tree's context.
        unsafe { SchemaNode::from_raw(self.tree.context(), self.data().schema.cast_mut()) }
    }

    /// The same node, as yang5 has it.
    pub fn to_ref(self) -> DataNodeRef<'a> {
        // SAFETY: the node is in that tree.
        unsafe { DataNodeRef::from_raw(self.tree, self.raw) }
    }

    /// Its name, without a prefix.
    pub fn name(self) -> &'a str {
        // SAFETY: a schema node's name is a C string.
        unsafe { text(self.definition().name) }
    }

    /// The name of the module that defines it.
    pub fn module(self) -> &'a str {
        // SAFETY: every schema node has a module, whose name is a C string.
        unsafe { text((*self.definition().module).name) }
    }

    /// Its parent, unless it is at the top.
    pub fn parent(self) -> Option<Self> {
        let raw = self.data().parent;
        // SAFETY: the pointer is null, or to a node of the same tree.
        let has_schema = !unsafe { raw.as_ref() }?.schema.is_null();
        has_schema.then_some(Self { tree: self.tree, raw })
    }

    /// Its children. A list entry's keys come first.
    pub fn children(self) -> impl Iterator<Item = Self> + use<'a> {
        let inner = ffi::LYS_CONTAINER | ffi::LYS_LIST | ffi::LYS_RPC | ffi::LYS_ACTION | ffi::LYS_NOTIF;
        let mut first = std::ptr::null_mut();
        if self.is_of_type(inner) {
            // SAFETY: a node of one of those types is an inner node.
            first = unsafe { (*self.raw.cast::<ffi::lyd_node_inner>()).child };
        }
        Self::starting_at(self.tree, first)
    }

    /// Its children of one name.
    pub fn children_named(self, name: &'a str) -> impl Iterator<Item = Self> + use<'a> {
        self.children().filter(move |child| child.name() == name)
    }

    /// The value of its child leaf `name`.
    pub fn leaf(self, name: &str) -> Option<&'a str> {
        self.children().find(|child| child.name() == name)?.value()
    }

    /// The keys of a list entry.
    pub fn keys(self) -> impl Iterator<Item = Self> + use<'a> {
        self.children().take_while(|child| child.is_key())
    }

    /// The canonical value of a leaf, or of an entry of a leaf-list.
    pub fn value(self) -> Option<&'a str> {
        if !self.is_of_type(ffi::LYS_LEAF | ffi::LYS_LEAFLIST) {
            return None;
        }
        // SAFETY: it is a term node. libyang keeps the text in the node, which is why no reference to that is held.
        unsafe {
            let value = &raw mut (*self.raw.cast::<ffi::lyd_node_term>()).value;
            let mut canonical = (*value)._canonical;
            if canonical.is_null() {
                canonical = ffi::lyd_value_get_canonical((*self.definition().module).ctx, value);
            }
            Some(text(canonical))
        }
    }

    /// The number of its value, if that is of an enumeration.
    pub fn enum_number(self) -> Option<i32> {
        self.value()?;
        // SAFETY: a node with a value is a term node. The value's type says which field of the union is in use.
        unsafe {
            let value = &(*self.raw.cast::<ffi::lyd_node_term>()).value;
            let is_enum = (*value.realtype).basetype == ffi::LY_DATA_TYPE::LY_TYPE_ENUM;
            is_enum.then(|| (*value.__bindgen_anon_1.enum_item).__bindgen_anon_1.value)
        }
    }

    /// Whether nobody set it: it is a default, or a container that holds only defaults.
    pub fn is_implicit(self) -> bool {
        self.data().flags & ffi::LYD_DEFAULT != 0
    }

    /// Whether it is a key of its list entry.
    pub fn is_key(self) -> bool {
        self.is_of_type(ffi::LYS_LEAF) && self.has_flag(ffi::LYS_KEY)
    }

    /// Whether it is state, as against configuration.
    pub fn is_state(self) -> bool {
        self.has_flag(ffi::LYS_CONFIG_R)
    }

    /// Whether it is a container without `presence`, which only groups other nodes.
    pub fn is_plain_container(self) -> bool {
        self.is_of_type(ffi::LYS_CONTAINER) && !self.has_flag(ffi::LYS_PRESENCE)
    }

    /// Whether it is an entry of a list.
    pub fn is_list_entry(self) -> bool {
        self.is_of_type(ffi::LYS_LIST)
    }

    /// Whether it is an entry of a leaf-list.
    pub fn is_leaf_list_entry(self) -> bool {
        self.is_of_type(ffi::LYS_LEAFLIST)
    }

    /// Whether it is an entry of a list or leaf-list that the user orders.
    pub fn is_user_ordered(self) -> bool {
        self.is_of_type(ffi::LYS_LIST | ffi::LYS_LEAFLIST) && self.has_flag(ffi::LYS_ORDBY_USER)
    }

    /// Whether it has the same value as `other`, which must be an instance of the same leaf or anydata node.
    pub fn has_value_of(self, other: Node<'_>) -> bool {
        if !self.is_of_type(ffi::LYS_ANYDATA) {
            return self.value() == other.value();
        }
        // SAFETY: both nodes are live.
        let outcome = unsafe { ffi::lyd_compare_single(self.raw, other.raw, ffi::LYD_COMPARE_FULL_RECURSION) };
        outcome == ffi::LY_ERR::LY_SUCCESS
    }
}

/// The names of the children that [`Node::children`] passes over.
pub fn names_of_opaque_children(parent: Node<'_>) -> Vec<&str> {
    let mut names = Vec::new();
    if !parent.is_of_type(ffi::LYS_CONTAINER | ffi::LYS_LIST) {
        return names;
    }
    // SAFETY: the parent is an inner node, whose children are live. One without a schema is an opaque node.
    unsafe {
        let mut next = (*parent.raw.cast::<ffi::lyd_node_inner>()).child;
        while let Some(child) = next.as_ref() {
            if child.schema.is_null() {
                names.push(text((*next.cast::<ffi::lyd_node_opaq>()).name.name));
            }
            next = child.next;
        }
    }
    names
}

/// # Safety
/// `raw` is null, or a C string that lasts for `'a`.
pub(crate) unsafe fn text<'a>(raw: *const c_char) -> &'a str {
    if raw.is_null() {
        return "";
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(raw) }.to_str().unwrap_or_default()
}

/// What [`prune`] does with a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// The node stays, with all below it.
    Keep,
    /// The node goes, with all below it.
    Remove,
    /// The node stays, and each child is asked about.
    Enter,
    /// Each child is asked about, and it goes unless one stays that is no key.
    EnterAndRemoveIfEmpty,
}

/// Removes nodes from a tree. `decide` is asked about them in document order, and is told how many ancestors each has.
///
/// A key always stays with its list entry. An opaque node goes if its parent is entered.
pub fn prune(tree: &mut DataTree<'_>, mut decide: impl FnMut(Node<'_>, usize) -> Fate) {
    let empty = DataTree::new(tree.context());
    // The nodes are taken out meanwhile, so that a panic cannot leave the tree pointing at a freed one.
    let first = mem::replace(tree, DataTree::new(tree.context())).into_raw();
    // SAFETY: the nodes are ours alone, and what is left of them is a tree of the same context.
    unsafe {
        let first = prune_siblings(&empty, first, 0, &mut decide);
        *tree = DataTree::from_raw(tree.context(), first);
    }
}

/// Gives the first node that stays, keys aside.
///
/// # Safety
/// `next` is null, or a live node of `owner`'s context in a tree that nothing else refers to.
unsafe fn prune_siblings(
    owner: &DataTree<'_>,
    mut next: *mut ffi::lyd_node,
    depth: usize,
    decide: &mut impl FnMut(Node<'_>, usize) -> Fate,
) -> *mut ffi::lyd_node {
    let mut first_kept: *mut ffi::lyd_node = std::ptr::null_mut();
    while !next.is_null() {
        let raw = next;
        let node = Node { tree: owner, raw };
        // SAFETY: the caller's promise. `decide` cannot keep a node, so none is in use when this one is freed.
        unsafe {
            next = (*raw).next;
            let is_opaque = (*raw).schema.is_null();
            if !is_opaque && node.is_key() {
                continue;
            }
            let fate = if is_opaque { Fate::Remove } else { decide(node, depth) };
            let stays = match fate {
                Fate::Keep => true,
                Fate::Remove => false,
                Fate::Enter | Fate::EnterAndRemoveIfEmpty => {
                    let first_child = node.children().next().map_or(std::ptr::null_mut(), |child| child.raw);
                    let is_empty = prune_siblings(owner, first_child, depth + 1, decide).is_null();
                    fate == Fate::Enter || !is_empty
                }
            };
            if !stays {
                ffi::lyd_free_tree(raw);
            } else if first_kept.is_null() {
                first_kept = raw;
            }
        }
    }
    first_kept
}
