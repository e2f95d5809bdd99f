//! Finds the rows in which a document differs from what is stored.

use std::collections::HashMap;

use super::split::{Pieces, Skip, split};
use super::{Changes, Row, RowChange, RowPath, Rows, order};
use crate::{Error, Result};

/// What must change for the rows of `module` in `old` to become the data of `module` in `document`.
///
/// If the document is expected to make certain changes, the entries get the positions that those give them, so that a
/// copy of a datastore has the very rows of the original.
pub fn compare(old: &Rows, module: &str, document: &str, expected: &Changes) -> Result<Changes> {
    compare_except(module, document, &mut |_, _| false)?.against(old, expected)
}

/// A document that has been taken apart, and is still to be compared with the old rows.
pub struct Comparison<'a> {
    module: &'a str,
    pieces: Pieces<'a>,
}

/// Starts a comparison that leaves out some lists. The old rows must lack those too.
pub fn compare_except<'a>(module: &'a str, document: &'a str, skip: Skip<'_>) -> Result<Comparison<'a>> {
    Ok(Comparison { module, pieces: split(module, document, skip)? })
}

impl Comparison<'_> {
    pub fn against(self, old: &Rows, expected: &Changes) -> Result<Changes> {
        let Self { module, pieces } = self;
        let of_module = old.iter().filter(|(path, _)| path.module() == module);
        let mut unmatched: HashMap<&RowPath, Option<&Row>> = of_module.map(|(path, row)| (path, Some(row))).collect();
        let positions = positions(&pieces, old, expected);

        let mut changes = Vec::new();
        for (piece, position) in pieces.rows.into_iter().zip(positions) {
            let old_row = match unmatched.get_mut(&piece.path) {
                Some(row) => {
                    Some(row.take().ok_or_else(|| Error::Malformed(format!("{} is there twice", piece.path)))?)
                }
                None => None,
            };
            if old_row.is_none_or(|row| row.json != piece.json || row.position != position) {
                let new = Some(Row { json: piece.json.into_owned(), position });
                changes.push((piece.path, RowChange { old: old_row.cloned(), new }));
            }
        }
        for (path, row) in unmatched {
            if row.is_some() {
                changes.push((path.clone(), RowChange { old: row.cloned(), new: None }));
            }
        }
        Ok(changes.into_iter().collect())
    }
}

fn positions(pieces: &Pieces<'_>, old: &Rows, expected: &Changes) -> Vec<Option<i64>> {
    let mut highest: HashMap<&str, Option<i64>> = HashMap::new();
    for (path, row) in old.iter().filter(|(_, row)| row.position.is_some()) {
        let so_far = highest.entry(path.columns().0).or_default();
        *so_far = row.position.max(*so_far);
    }

    let mut all = vec![None; pieces.rows.len()];
    for places in &pieces.ordered_lists {
        let paths: Vec<&RowPath> = places.iter().map(|&place| &pieces.rows[place].path).collect();
        let former = |path: &&RowPath| match expected.get(path) {
            Some(change) => change.new.as_ref()?.position,
            None => old.get(*path)?.position,
        };
        let highest = paths.first().and_then(|path| *highest.get(path.columns().0)?);
        let positions = order::positions(&paths.iter().map(former).collect::<Vec<_>>(), highest);
        for (&place, position) in places.iter().zip(positions) {
            all[place] = Some(position);
        }
    }
    all
}
