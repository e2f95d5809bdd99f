//! Nestor's YANG modules, and a schema context that needs no datastore.

mod context;
mod data;
mod definition;
mod modules;
mod node;
mod order;
mod path;
mod standard;
mod value;

pub use context::{SchemaError, context};
pub use data::{error_place, new_output_entry, roots};
pub use definition::{Protection, derived_identities, leafref_path, modifiers_of, protection};
pub use modules::{MODULES, Module};
pub use node::{Fate, Node, NodeId, SchemaId, names_of_opaque_children, prune};
pub use order::move_entry;
pub use path::{UNQUOTABLE, is_quotable, node_path, quote};
pub use standard::{REPLAYED, STANDARD, search_dirs};
pub use value::{date_and_time, holdable, is_holdable};
