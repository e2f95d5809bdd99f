//! What the schema says of a node or an identity, where yang5 does not tell.
#![allow(unsafe_code)]

use std::slice;

use yang5::context::Context;
use yang5::ffi;
use yang5::schema::{DataValueType, SchemaNode};

use crate::node::text;

/// How far a module shields a node from users whom no access rule names (RFC 8341 section 3.5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Protection {
    /// The server's defaults apply.
    None,
    /// `nacm:default-deny-write`
    DenyWrite,
    /// `nacm:default-deny-all`
    DenyAll,
}

/// The protection that is written on `node`.
pub fn protection(node: &SchemaNode<'_>) -> Protection {
    let mut strongest = Protection::None;
    // SAFETY: the node is live, and each of its extensions has a definition, which has a module.
    unsafe {
        for extension in sized_array((*node.as_raw()).exts) {
            let definition = &*extension.def;
            let found = match (text((*definition.module).name), text(definition.name)) {
                ("ietf-netconf-acm", "default-deny-all") => Protection::DenyAll,
                ("ietf-netconf-acm", "default-deny-write") => Protection::DenyWrite,
                _ => Protection::None,
            };
            strongest = strongest.max(found);
        }
    }
    strongest
}

/// The `path` of a leafref, as its module has it.
pub fn leafref_path(leaf: &SchemaNode<'_>) -> Option<String> {
    let leaf_type = leaf.leaf_type().filter(|leaf_type| leaf_type.base_type() == DataValueType::LeafRef)?;
    // SAFETY: the type is a leafref, which has a path.
    let path = unsafe { text(ffi::lyxp_get_expr((*leaf_type.as_raw().cast::<ffi::lysc_type_leafref>()).path)) };
    Some(path.to_owned())
}

/// Every identity that is derived from `module`'s identity `name`, at any remove, as `module:name`.
pub fn derived_identities(context: &Context, module: &str, name: &str) -> Vec<String> {
    let mut derived = Vec::new();
    let Some(module) = context.modules(false).find(|known| known.name() == module) else { return derived };
    // SAFETY: the module is live, and so are all the identities of its context.
    unsafe {
        let identities = sized_array((*module.as_raw()).identities);
        let mut bases: Vec<&ffi::lysc_ident> = identities.iter().filter(|base| text(base.name) == name).collect();
        while let Some(base) = bases.pop() {
            for &identity in sized_array(base.derived) {
                let identity = &*identity;
                derived.push(format!("{}:{}", text((*identity.module).name), text(identity.name)));
                bases.push(identity);
            }
        }
    }
    derived
}

/// The modules that augment `module` or deviate from it.
pub fn modifiers_of(context: &Context, module: &str) -> Vec<String> {
    let Some(module) = context.get_module_implemented(module) else { return Vec::new() };
    // SAFETY: the module is live, and so are all the modules of its context.
    unsafe {
        let module = &*module.as_raw();
        let modifiers = sized_array(module.augmented_by).iter().chain(sized_array(module.deviated_by));
        modifiers.map(|&modifier| text((*modifier).name).to_owned()).collect()
    }
}

/// libyang keeps the length of an array just before its first item.
///
/// # Safety
/// `first` is null, or the start of such an array that lasts for `'a`.
unsafe fn sized_array<'a, T>(first: *const T) -> &'a [T] {
    if first.is_null() {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe { slice::from_raw_parts(first, *first.cast::<u64>().sub(1) as usize) }
}
