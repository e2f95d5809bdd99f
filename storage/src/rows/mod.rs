//! A module's data as rows, and the differences between two sets of rows. Nothing here does I/O.

mod compare;
mod join;
pub mod layout;
mod members;
mod order;
mod path;
mod split;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

pub use self::compare::compare;
pub(crate) use self::compare::compare_except;
pub(crate) use self::join::join_with_bundles;
pub use self::join::{join, stand_ins_above};
pub(crate) use self::order::positions_after;
pub use self::path::RowPath;

/// One list entry without the entries below it, or a module without any of its entries.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Row {
    /// An object of RFC 7951 JSON, with no default values.
    pub json: String,
    /// In a list that the user orders, a number that rises from one entry to the next.
    pub position: Option<i64>,
}

impl Row {
    /// Whether it has these members and no others, each written as `serde_json` writes it.
    pub fn has_exactly(&self, wanted: &Map<String, Value>) -> bool {
        let Ok(members) = members::members_of(&self.json) else { return false };
        let mut written = Vec::with_capacity(self.json.len());
        let mut is_written_as = |value: &Value, text: &str| {
            written.clear();
            serde_json::to_writer(&mut written, value).is_ok() && written == text.as_bytes()
        };
        members.len() == wanted.len()
            && members.iter().all(|(name, text)| wanted.get(*name).is_some_and(|value| is_written_as(value, text)))
    }
}

/// Some or all rows of a datastore. A module's own row is absent if it would be empty.
pub type Rows = BTreeMap<RowPath, Row>;

/// What happens to one row. `None` stands for no row.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RowChange {
    /// What it was.
    pub old: Option<Row>,
    /// What it becomes.
    pub new: Option<Row>,
}

/// The rows in which two configurations differ.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Changes(BTreeMap<RowPath, RowChange>);

impl<'de> Deserialize<'de> for Changes {
    /// Building the map at once is much quicker than inserting. In postcard, a map is written as a list of pairs.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let pairs = Vec::<(RowPath, RowChange)>::deserialize(deserializer)?;
        Ok(pairs.into_iter().collect())
    }
}

impl Changes {
    /// Whether nothing changes.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many rows change.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Each row that changes, in the order of the paths.
    pub fn iter(&self) -> impl Iterator<Item = (&RowPath, &RowChange)> {
        self.0.iter()
    }

    /// What happens to one row.
    pub fn get(&self, path: &RowPath) -> Option<&RowChange> {
        self.0.get(path)
    }

    /// The modules that change.
    pub fn modules(&self) -> BTreeSet<&str> {
        let mut modules = BTreeSet::new();
        let mut next = self.0.keys().next();
        while let Some(path) = next {
            modules.insert(path.module());
            next = self.0.range(path.after_its_module()..).next().map(|(path, _)| path);
        }
        modules
    }

    /// Adds a change that comes after those that are here. If it undoes one, both vanish.
    pub fn push(&mut self, path: RowPath, mut change: RowChange) {
        if let Some(earlier) = self.0.remove(&path) {
            change.old = earlier.old;
        }
        if change.old != change.new {
            self.0.insert(path, change);
        }
    }

    /// Adds changes that come after those that are here.
    pub fn append(&mut self, later: Self) {
        if self.is_empty() {
            *self = later;
            return;
        }
        for (path, change) in later.0 {
            self.push(path, change);
        }
    }

    /// Keeps the changes to some rows.
    pub fn retain(&mut self, mut is_kept: impl FnMut(&RowPath) -> bool) {
        self.0.retain(|path, _| is_kept(path));
    }

    /// A copy of the changes to some rows.
    pub fn clone_where(&self, is_wanted: impl Fn(&RowPath) -> bool) -> Self {
        self.iter().filter(|(path, _)| is_wanted(path)).map(|(path, change)| (path.clone(), change.clone())).collect()
    }

    /// The changes that undo these.
    pub fn reversed(mut self) -> Self {
        for change in self.0.values_mut() {
            std::mem::swap(&mut change.old, &mut change.new);
        }
        self
    }

    /// Makes the changes in `rows`.
    pub fn apply_to(&self, rows: &mut Rows) {
        for (path, change) in &self.0 {
            match &change.new {
                Some(row) => rows.insert(path.clone(), row.clone()),
                None => rows.remove(path),
            };
        }
    }
}

impl FromIterator<(RowPath, RowChange)> for Changes {
    fn from_iter<I: IntoIterator<Item = (RowPath, RowChange)>>(changes: I) -> Self {
        Self(changes.into_iter().filter(|(_, change)| change.old != change.new).collect())
    }
}
