//! Turns a new version of some rows into changes that fit the whole datastore.

use std::collections::BTreeMap;

use super::{Reader, Store};
use crate::rows::{compare, positions_after};
use crate::{Changes, Error, Result, RowChange, RowPath, Rows, Scope};

impl Reader<'_> {
    /// What must change for the rows of `scope` to become what `document` has for `module`.
    ///
    /// A deleted entry takes those below it along, and a new one goes at the end of a list that is not all in `scope`.
    pub fn changes_within(&self, store: Store, scope: &Scope, module: &str, document: &str) -> Result<Changes> {
        let old = self.select(store, module, scope)?;
        let mut changes = compare(&old, module, document, &Changes::default())?;
        if scope.has_all_of(module) {
            return Ok(changes);
        }
        let mut deleted = Scope::default();
        let mut appended: BTreeMap<RowPath, Vec<(Option<i64>, RowPath)>> = BTreeMap::new();
        for (path, change) in changes.iter().filter(|(path, _)| path.parent().is_some()) {
            match (&change.old, &change.new) {
                (_, None) => deleted.subtrees.extend([path.clone()]),
                // The entry was created after the scope was chosen.
                (None, Some(_)) if self.row(store, path)?.is_some() => return Err(Error::Overtaken),
                (None, Some(row)) if row.position.is_some() && !scope.has_list(&path.own_list()) => {
                    appended.entry(path.own_list()).or_default().push((row.position, path.clone()));
                }
                _ => {}
            }
        }

        for (path, row) in self.select(store, module, &deleted)? {
            if path.parent().is_some() && changes.get(&path).is_none() {
                changes.push(path, RowChange { old: Some(row), new: None });
            }
        }
        for (list, mut entries) in appended {
            entries.sort();
            let positions = positions_after(self.last_position(store, &list)?);
            for ((_, path), position) in entries.into_iter().zip(positions) {
                let mut new = changes.get(&path).and_then(|change| change.new.clone());
                if let Some(row) = &mut new {
                    row.position = Some(position);
                }
                changes.push(path, RowChange { old: None, new });
            }
        }
        Ok(changes)
    }

    /// What must change for `modules` to become what they are in `document`.
    pub fn changes_to(&self, store: Store, modules: &[&str], document: &str) -> Result<Changes> {
        self.changes_to_both(store, modules, document, &Rows::new())
    }

    /// As [`Self::changes_to`], with `more` entries that the document leaves out. Their lists must have no positions.
    pub fn changes_to_both(&self, store: Store, modules: &[&str], document: &str, more: &Rows) -> Result<Changes> {
        let mut changes = Changes::default();
        for module in modules {
            // An entry that running has too should get the same position, or its row would differ.
            let like_running = self.differences(store, Store::Running, module)?;
            let mut old = self.select(store, module, &Scope::everything())?;
            let mut of_more = Changes::default();
            for (path, row) in more.iter().filter(|(path, _)| path.module() == *module) {
                let old_row = old.remove(path);
                if old_row.as_ref() != Some(row) {
                    of_more.push(path.clone(), RowChange { old: old_row, new: Some(row.clone()) });
                }
            }
            changes.append(compare(&old, module, document, &like_running)?);
            changes.append(of_more);
        }
        Ok(changes)
    }
}
