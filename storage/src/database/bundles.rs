//! Reads and compares all of a module quickly, for programs that name no rows.
//!
//! Most rows are reservations. Here those of one list are handled as one piece of text, called a bundle, and are taken
//! apart only if that text has changed.

use std::collections::HashMap;

use rusqlite::params;

use super::read::end_of;
use super::{Reader, Store};
use crate::rows::{compare_except, join_with_bundles};
use crate::{Changes, Result, Row, RowPath, Rows, Scope};

/// A module in running.
#[derive(Default)]
struct Bundled {
    /// The module's own row, and the entries that have a position or can have entries below them.
    rows: Rows,
    /// For each other list, its entries as a JSON array.
    bundles: HashMap<RowPath, String>,
}

impl Reader<'_> {
    /// The rows of a module that are in `scope`, as a document of RFC 7951 JSON.
    pub fn document(&self, store: Store, module: &str, scope: &Scope) -> Result<String> {
        if store != Store::Running || !scope.has_all_of(module) {
            return join_with_bundles(&self.select(store, module, scope)?, &HashMap::new());
        }
        let Bundled { rows, bundles } = self.bundled(module)?;
        join_with_bundles(&rows, &bundles)
    }

    /// What must change for the rows of `scope` to become the data of `module` in `document`.
    /// [`compare`](crate::rows::compare) says what `expected` is for.
    pub(crate) fn compare(
        &self,
        store: Store,
        scope: &Scope,
        module: &str,
        document: &str,
        expected: &Changes,
    ) -> Result<Changes> {
        if store != Store::Running || !scope.has_all_of(module) {
            return crate::rows::compare(&self.select(store, module, scope)?, module, document, expected);
        }
        let Bundled { mut rows, mut bundles } = self.bundled(module)?;
        let comparison = compare_except(module, document, &mut |list, array| {
            let is_same = bundles.get(list).is_some_and(|bundle| bundle == array);
            if is_same {
                bundles.remove(list);
            }
            is_same
        })?;
        for list in bundles.keys() {
            self.add_list(store, list, &mut rows)?;
        }
        comparison.against(&rows, expected)
    }

    fn bundled(&self, module: &str) -> Result<Bundled> {
        let query = "SELECT list, keys, position, json FROM rows WHERE store = ?1 AND list >= ?2 AND list < ?3
            AND (list = ?2 OR list >= ?2 || '/') ORDER BY list, keys";
        let mut statement = self.connection.prepare_cached(query)?;
        let mut found = statement.query(params![Store::Running as i64, module, end_of(module)])?;

        let mut bundled = Bundled::default();
        let mut open: Option<(RowPath, String)> = None;
        while let Some(columns) = found.next()? {
            let list = text_in(columns, 0)?;
            let json = text_in(columns, 3)?;
            if let Some((_, array)) = open.as_mut().filter(|(path, _)| path.as_str() == list) {
                array.push(',');
                array.push_str(json);
                continue;
            }
            bundled.close(open.take());
            let path = RowPath::from_columns(list, text_in(columns, 1)?);
            let position: Option<i64> = columns.get(2)?;
            if position.is_none() && path.branch().is_some_and(|list| list.branches.is_empty()) {
                open = Some((path.own_list(), format!("[{json}")));
            } else {
                bundled.rows.insert(path, Row { json: json.to_owned(), position });
            }
        }
        bundled.close(open);
        Ok(bundled)
    }
}

impl Bundled {
    fn close(&mut self, open: Option<(RowPath, String)>) {
        if let Some((list, array)) = open {
            self.bundles.insert(list, array + "]");
        }
    }
}

fn text_in<'a>(columns: &'a rusqlite::Row<'_>, index: usize) -> rusqlite::Result<&'a str> {
    Ok(columns.get_ref(index)?.as_str()?)
}
