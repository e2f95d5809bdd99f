//! Who may log in, where, and with what rights.

mod accounts;
mod live;
mod members;
mod rights;
mod throttle;
pub mod users;

pub use self::accounts::Accounts;
pub use self::live::{bind, follow};
pub use self::members::Standing;
pub use self::rights::Rights;
pub use self::throttle::Throttle;

use yang5::data::{DataNodeRef, DataTree};

/// The entries of every list called `name`.
fn entries<'a>(tree: &'a DataTree<'_>, name: &str) -> impl Iterator<Item = DataNodeRef<'a>> {
    tree.traverse().filter(move |node| node.schema().name() == name && node.value_canonical().is_none())
}

/// The value of a child leaf, or nothing.
fn text(node: &DataNodeRef<'_>, name: &str) -> String {
    node.children()
        .find(|leaf| leaf.schema().name() == name)
        .and_then(|leaf| leaf.value_canonical())
        .unwrap_or_default()
}
