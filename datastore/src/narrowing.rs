//! Decides how few rows sysrepo can be given for a commit.

use std::collections::BTreeSet;
use std::ptr;
use std::sync::Arc;

use nestor_storage::rows::layout::{self, Branch};
use nestor_storage::{PLUGIN, RowPath, Scope};
use nestor_yang::{MODULES, Node, names_of_opaque_children, roots};
use parking_lot::Mutex;
use yang5::data::DataTree;

use crate::error::check;
use crate::session::take_tree;
use crate::{Connection, DefaultOperation, Result, ffi, is_opaque};

/// From this many entries on, reading them one by one is slower than reading them all.
const MANY_ENTRIES: usize = 20_000;

/// What follows from the set of installed modules.
struct Installed {
    /// sysrepo's number for that set.
    content_id: u32,
    /// The modules that Nestor's plugin keeps.
    in_rows: BTreeSet<String>,
    /// Somebody else's module adds to one of those, or refers to it.
    has_dependents: bool,
}

static INSTALLED: Mutex<Option<Arc<Installed>>> = Mutex::new(None);

impl Connection {
    /// Whether Nestor's plugin keeps the module's data.
    pub fn keeps_rows_of(&self, module: &str) -> Result<bool> {
        Ok(layout::module(module).is_some() && self.installed()?.in_rows.contains(module))
    }

    /// `scope`, unless another's module may have constraints that hold only for the whole of the data.
    pub(crate) fn valid_scope(&self, scope: Scope) -> Result<Scope> {
        Ok(if self.has_dependents()? { Scope::everything() } else { scope })
    }

    pub(crate) fn has_dependents(&self) -> Result<bool> {
        Ok(self.installed()?.has_dependents)
    }

    fn installed(&self) -> Result<Arc<Installed>> {
        let schema = self.schema()?;
        // SAFETY: the connection is live.
        let content_id = unsafe { ffi::sr_get_content_id(self.raw()) };
        if let Some(known) = INSTALLED.lock().as_ref().filter(|known| known.content_id == content_id) {
            return Ok(Arc::clone(known));
        }
        let mut data = ptr::null_mut();
        // SAFETY: the connection is live, and on success the data is ours.
        let info = unsafe {
            check(|| ffi::sr_get_module_info(self.raw(), &mut data))?;
            take_tree(&schema, data)
        };
        let mut installed = Installed { content_id, in_rows: BTreeSet::new(), has_dependents: false };
        for module in Node::roots(&info).flat_map(|root| root.children_named("module")) {
            let name = module.leaf("name").unwrap_or_default();
            if !module.children_named("plugin").any(|plugin| plugin.leaf("name") == Some(PLUGIN)) {
                continue;
            }
            installed.in_rows.insert(name.to_owned());
            let mut dependents = nestor_yang::modifiers_of(&schema, name);
            dependents.extend(module.children_named("inverse-deps").filter_map(Node::value).map(str::to_owned));
            installed.has_dependents |= dependents.iter().any(|it| MODULES.iter().all(|ours| ours.name != it));
        }
        Ok(Arc::clone(INSTALLED.lock().insert(Arc::new(installed))))
    }
}

/// The rows that an edit can change or depend on.
pub(crate) fn scope_of_edit(edit: &DataTree<'_>, default: DefaultOperation) -> Scope {
    scope_of(edit, if default == DefaultOperation::Replace { "replace" } else { "merge" })
}

/// The rows that sysrepo's diff changes. That is not enough to apply a diff that creates an entry in the middle of a
/// list that the user orders.
pub(crate) fn scope_of_diff(diff: &DataTree<'_>) -> Scope {
    scope_of(diff, "none")
}

fn scope_of(tree: &DataTree<'_>, default: &str) -> Scope {
    if roots(tree).any(|root| is_opaque(&root)) {
        return Scope::everything();
    }
    let mut scope = Scope::default();
    for root in Node::roots(tree) {
        let Some(module) = layout::module(root.module()) else { continue };
        let mut finder = Finder { scope: &mut scope, names_own_row: false };
        let owner = RowPath::of_module(module.name);
        finder.visit(root, default, module.branches, &owner);
        if finder.names_own_row && module.has_references {
            scope.add_subtree(owner);
        }
        if scope.size() > MANY_ENTRIES {
            scope = Scope::everything();
        }
    }
    scope
}

struct Finder<'a> {
    scope: &'a mut Scope,
    /// The tree names a node that is in the module's own row.
    names_own_row: bool,
}

impl Finder<'_> {
    /// `node` is in the row `owner`, or is an entry just below it. `branches` are those of its parent.
    fn visit(&mut self, node: Node<'_>, default: &str, branches: &'static [Branch], owner: &RowPath) {
        let is_in_own_row = owner.parent().is_none();
        let Some(branch) = branches.iter().find(|branch| branch.name == node.name()) else {
            self.names_own_row |= is_in_own_row;
            return;
        };
        let tagged = node.to_ref();
        let annotations: Vec<_> = tagged.meta().collect();
        let annotation = |name: &str| annotations.iter().find(|meta| meta.name() == name).map(|meta| meta.value());
        let opaque_children = names_of_opaque_children(node);
        let takes_all_below = !matches!(annotation("operation").unwrap_or(default), "merge" | "none")
            || opaque_children.iter().any(|name| branch.branches.iter().any(|branch| branch.name == *name));

        let mut row = owner.clone();
        if branch.is_list() {
            let list = owner.list(branch.name);
            row = list.entry(node.keys().map(|key| key.value().unwrap_or_default()));
            self.scope.add_edited_entry(row.clone());
            // An edit says where an entry goes with `insert`. A diff names the entry before, which for one that is
            // appended is the last, and so in the scope already.
            let is_moved = annotation("key").is_some() && annotation("operation") == Some("replace");
            if annotation("insert").is_some() || is_moved {
                self.scope.add_list(list);
            }
        } else {
            self.names_own_row |= is_in_own_row && (takes_all_below || !opaque_children.is_empty());
        }
        if takes_all_below {
            for list in layout::lists(branch.branches) {
                self.scope.add_subtree(row.list(list.name));
            }
            return;
        }
        for child in node.children() {
            self.visit(child, "merge", branch.branches, &row);
        }
    }
}
