//! Which rows an operation needs.

use std::collections::BTreeSet;

use crate::rows::RowPath;

/// A part of a datastore. It always has each module's own row, and the entries above whatever else it has.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    pub(crate) is_everything: bool,
    /// Rows and lists, with all that is below them.
    pub(crate) subtrees: BTreeSet<RowPath>,
    /// Lists whose entries are wanted without the entries below them.
    pub(crate) lists: BTreeSet<RowPath>,
    /// Entries, likewise.
    pub(crate) entries: BTreeSet<RowPath>,
    /// Entries that may be created or deleted. In a list that the user orders, sysrepo's diff names the entry before
    /// such a one, so that is needed too.
    pub(crate) volatile: BTreeSet<RowPath>,
}

impl Scope {
    /// All rows of all modules.
    pub fn everything() -> Self {
        Self { is_everything: true, ..Self::default() }
    }

    /// Adds a module, a list or an entry, with all that is below it.
    pub fn add_subtree(&mut self, path: RowPath) {
        self.add_ancestors(&path);
        self.subtrees.insert(path);
    }

    /// Adds the entries of a list, without those below them.
    pub fn add_list(&mut self, list: RowPath) {
        self.add_ancestors(&list);
        self.lists.insert(list);
    }

    /// Adds an entry, without those below it.
    pub fn add_entry(&mut self, entry: RowPath) {
        self.add_ancestors(&entry);
        self.entries.insert(entry);
    }

    /// Adds an entry that an edit may delete, or create at the end of its list.
    pub fn add_edited_entry(&mut self, entry: RowPath) {
        if entry.branch().is_some_and(|list| list.is_ordered) {
            self.volatile.insert(entry.clone());
        }
        self.add_entry(entry);
    }

    /// Adds the other entries of each list that the user orders, and in which an entry may be created or deleted.
    pub fn add_lists_of_edited_entries(&mut self) {
        self.lists.extend(self.volatile.iter().map(RowPath::own_list));
    }

    /// Adds all that `other` has.
    pub fn extend(&mut self, other: Self) {
        self.is_everything |= other.is_everything;
        self.subtrees.extend(other.subtrees);
        self.lists.extend(other.lists);
        self.entries.extend(other.entries);
        self.volatile.extend(other.volatile);
    }

    /// How many rows and lists it names.
    pub fn size(&self) -> usize {
        self.subtrees.len() + self.lists.len() + self.entries.len()
    }

    /// Whether it has all rows of `module`.
    pub fn has_all_of(&self, module: &str) -> bool {
        self.is_everything || self.subtrees.contains(&RowPath::of_module(module))
    }

    /// Whether it names a row by itself, as it does each module's own.
    pub fn names(&self, row: &RowPath) -> bool {
        !row.as_str().contains('/') || self.entries.contains(row)
    }

    /// Whether it has all entries of a list.
    pub(crate) fn has_list(&self, list: &RowPath) -> bool {
        let mut above = std::iter::successors(Some(list.clone()), |path| match path.columns() {
            (_, "") => path.parent(),
            _ => Some(path.own_list()),
        });
        self.is_everything || self.lists.contains(list) || above.any(|path| self.subtrees.contains(&path))
    }

    fn add_ancestors(&mut self, path: &RowPath) {
        let mut above = path.parent();
        while let Some(ancestor) = above {
            above = ancestor.parent();
            if !self.entries.insert(ancestor) {
                return;
            }
        }
    }
}
