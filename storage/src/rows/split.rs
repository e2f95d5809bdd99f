//! From a module's JSON to its rows.

use std::borrow::Cow;

use super::RowPath;
use super::layout::{self, Branch};
use super::members::{Member, elements_of, members_of, start_member};
use crate::{Error, Result};

/// The rows of a document, which have no positions yet.
#[derive(Default)]
pub struct Pieces<'a> {
    pub rows: Vec<Piece<'a>>,
    /// For each list that the user orders, the places of its entries in `rows`.
    pub ordered_lists: Vec<Vec<usize>>,
}

pub struct Piece<'a> {
    pub path: RowPath,
    pub json: Cow<'a, str>,
}

/// Is given a list and its JSON array, and says whether to pass over it.
pub type Skip<'s> = &'s mut dyn FnMut(&RowPath, &str) -> bool;

/// Takes the data of `module` out of a document, which may have other modules too.
pub fn split<'a>(module: &str, document: &'a str, skip: Skip<'_>) -> Result<Pieces<'a>> {
    let mut members = members_of(document)?;
    members.retain(|(name, _)| name.split(':').next() == Some(module));

    let mut pieces = Pieces::default();
    let path = RowPath::of_module(module);
    let json = pieces.take_rows(&members, layout::branches_of(module), &path, skip)?;
    if json != "{}" {
        pieces.rows.push(Piece { path, json: json.into() });
    }
    Ok(pieces)
}

impl<'a> Pieces<'a> {
    /// Makes rows of the entries below an object of the row `owner`, and gives what is left of the object.
    fn take_rows(
        &mut self,
        members: &[Member<'a>],
        branches: &'static [Branch],
        owner: &RowPath,
        skip: Skip<'_>,
    ) -> Result<String> {
        let mut rest = String::from("{");
        for &(name, value) in members {
            let kept: Cow<'_, str> = match layout::branch_named(branches, name) {
                None => value.into(),
                Some(list) if list.is_list() => {
                    let list_path = owner.list(list.name);
                    if !skip(&list_path, value) {
                        self.take_entries(value, list, &list_path, skip)?;
                    }
                    continue;
                }
                Some(container) => {
                    let inside = self.take_rows(&members_of(value)?, container.branches, owner, skip)?;
                    if inside == "{}" {
                        continue;
                    }
                    inside.into()
                }
            };
            start_member(&mut rest, name);
            rest.push_str(&kept);
        }
        rest.push('}');
        Ok(rest)
    }

    fn take_entries(
        &mut self,
        array: &'a str,
        list: &'static Branch,
        list_path: &RowPath,
        skip: Skip<'_>,
    ) -> Result<()> {
        let mut places = Vec::new();
        for entry in elements_of(array)? {
            let members = members_of(entry)?;
            let path = list_path.entry(key_values(&members, list)?);
            let json = if list.branches.is_empty() {
                entry.into()
            } else {
                self.take_rows(&members, list.branches, &path, skip)?.into()
            };
            places.push(self.rows.len());
            self.rows.push(Piece { path, json });
        }
        if list.is_ordered {
            self.ordered_lists.push(places);
        }
        Ok(())
    }
}

fn key_values<'a>(members: &[Member<'a>], list: &Branch) -> Result<Vec<Cow<'a, str>>> {
    let mut values = Vec::new();
    for key in list.keys {
        let Some(&(_, value)) = members.iter().find(|(name, _)| *name == key.name) else {
            return Err(Error::Malformed(format!("an entry of {} has no {}", list.name, key.name)));
        };
        if value.contains('\\') {
            values.push(serde_json::from_str::<String>(value)?.into());
        } else {
            values.push(value.trim_matches('"').into());
        }
    }
    Ok(values)
}
