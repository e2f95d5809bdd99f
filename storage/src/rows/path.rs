//! The names of rows.

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::layout::{self, Branch};

/// The characters that have a meaning in a path.
const RESERVED: &AsciiSet = &CONTROLS.add(b'%').add(b'/').add(b'=').add(b',');

/// Names a row: `kea-dhcp4-server` is that module's own, and `kea-dhcp4-server/subnet4=7` is a list entry's.
///
/// It can also name a list, as `kea-dhcp4-server/subnet4` does. Containers are left out.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RowPath(String);

impl RowPath {
    /// The row that has all of a module but its entries.
    pub fn of_module(module: &str) -> Self {
        Self(module.to_owned())
    }

    /// A list directly below this row.
    pub fn list(&self, name: &str) -> Self {
        Self([&self.0, "/", name].concat())
    }

    /// An entry of this list, by the canonical values of its keys.
    pub fn entry<K: AsRef<str>>(&self, keys: impl IntoIterator<Item = K>) -> Self {
        let mut path = String::with_capacity(self.0.len() + 32);
        path.push_str(&self.0);
        let mut separator = '=';
        for key in keys {
            path.push(separator);
            path.extend(utf8_percent_encode(key.as_ref(), RESERVED));
            separator = ',';
        }
        Self(path)
    }

    /// The module that it is in.
    pub fn module(&self) -> &str {
        self.0.split('/').next().unwrap_or_default()
    }

    /// The row that holds this entry or list. A module's own row has none.
    pub fn parent(&self) -> Option<Self> {
        self.0.rsplit_once('/').map(|(parent, _)| Self(parent.to_owned()))
    }

    /// The list that holds this entry.
    pub fn own_list(&self) -> Self {
        Self(self.columns().0.to_owned())
    }

    /// The name of this list, or of the list that holds this entry.
    pub fn list_name(&self) -> &str {
        self.columns().0.rsplit('/').next().unwrap_or_default()
    }

    /// The values of this entry's keys.
    pub fn keys(&self) -> Vec<String> {
        let Some(keys) = self.columns().1.strip_prefix('=') else { return Vec::new() };
        keys.split(',').map(|key| percent_decode_str(key).decode_utf8_lossy().into_owned()).collect()
    }

    /// The layout of this list, or of the list that holds this entry.
    pub fn branch(&self) -> Option<&'static Branch> {
        let mut branches = layout::branches_of(self.module());
        let mut found = None;
        for step in self.0.split('/').skip(1) {
            let name = step.split('=').next()?;
            let list = layout::lists(branches).into_iter().find(|list| list.name == name)?;
            branches = list.branches;
            found = Some(list);
        }
        found
    }

    /// A path that sorts after this one, and after all the module's entries if this is one of them.
    pub(super) fn after_its_module(&self) -> Self {
        // The digit follows the slash in ASCII.
        let end = if self.0.contains('/') { "0" } else { "\0" };
        Self([self.module(), end].concat())
    }

    /// Its text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The database has the list and the keys in two columns, so that the entries of a list lie side by side.
    pub(crate) fn columns(&self) -> (&str, &str) {
        match self.0.rfind(['/', '=']) {
            Some(at) if self.0.as_bytes()[at] == b'=' => self.0.split_at(at),
            _ => (&self.0, ""),
        }
    }

    pub(crate) fn from_columns(list: &str, keys: &str) -> Self {
        Self([list, keys].concat())
    }
}

impl fmt::Display for RowPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
