//! From rows to JSON.

use std::collections::HashMap;

use super::layout::{self, Branch, KeyKind};
use super::members::{members_of, start_member};
use super::{Changes, Row, RowPath, Rows};
use crate::{Error, Result};

/// The document of RFC 7951 JSON that `rows` make up. An entry that is missing above another gets only its keys.
pub fn join(rows: &Rows) -> Result<String> {
    join_with_bundles(rows, &HashMap::new())
}

/// As [`join`], with further lists that are given as JSON arrays.
pub fn join_with_bundles(rows: &Rows, bundles: &HashMap<RowPath, String>) -> Result<String> {
    let stand_ins = missing_ancestors(rows.keys().chain(bundles.keys()), |path| rows.contains_key(path))?;
    let mut joiner = Joiner { lists: HashMap::new(), bundles, json: String::from("{") };
    let mut modules = Vec::new();
    for (path, row) in rows.iter().chain(&stand_ins) {
        match path.columns() {
            (_, "") => modules.push((path, row)),
            (list, _) => joiner.lists.entry(list).or_default().push((path, row)),
        }
    }
    for (path, row) in modules {
        let prefix = format!("{}:", path.module());
        joiner.write_members(&row.json, layout::branches_of(path.module()), path, &prefix)?;
    }
    joiner.json.push('}');
    Ok(joiner.json)
}

/// Rows with nothing but keys, for the entries that are above changed ones and do not change themselves.
pub fn stand_ins_above(changes: &Changes) -> Result<Rows> {
    missing_ancestors(changes.iter().map(|(path, _)| path), |path| changes.get(path).is_some())
}

fn missing_ancestors<'a>(
    paths: impl Iterator<Item = &'a RowPath>,
    is_present: impl Fn(&RowPath) -> bool,
) -> Result<Rows> {
    let mut missing = Rows::new();
    let mut last_list = "";
    for path in paths {
        let (list, _) = path.columns();
        if list == last_list {
            continue;
        }
        last_list = list;
        let mut above = path.parent();
        while let Some(ancestor) = above.filter(|it| !is_present(it) && !missing.contains_key(it)) {
            above = ancestor.parent();
            let json = keys_alone(&ancestor)?;
            missing.insert(ancestor, Row { json, position: None });
        }
    }
    Ok(missing)
}

fn keys_alone(path: &RowPath) -> Result<String> {
    let mut json = String::from("{");
    let keys = path.branch().map_or(&[][..], |list| list.keys);
    for (key, value) in keys.iter().zip(path.keys()) {
        start_member(&mut json, key.name);
        json += &if key.kind == KeyKind::Number { value } else { serde_json::to_string(&value)? };
    }
    Ok(json + "}")
}

struct Joiner<'a> {
    /// The entries that are still to be written, by their list.
    lists: HashMap<&'a str, Vec<(&'a RowPath, &'a Row)>>,
    bundles: &'a HashMap<RowPath, String>,
    json: String,
}

impl Joiner<'_> {
    /// Writes the members of `object`, which is in the row `owner`, and the entries that belong below it.
    fn write_members(
        &mut self,
        object: &str,
        branches: &'static [Branch],
        owner: &RowPath,
        prefix: &str,
    ) -> Result<()> {
        let mut containers = HashMap::new();
        if branches.iter().all(Branch::is_list) {
            self.copy_members(object)?;
        } else {
            for (name, value) in members_of(object)? {
                if let Some(container) = layout::branch_named(branches, name) {
                    containers.insert(container.name, value);
                } else {
                    start_member(&mut self.json, name);
                    self.json.push_str(value);
                }
            }
        }
        for branch in branches {
            if branch.is_list() {
                self.write_list(branch, owner)?;
                continue;
            }
            let before = self.json.len();
            start_member(&mut self.json, &[prefix, branch.name].concat());
            self.json.push('{');
            self.write_members(containers.get(branch.name).unwrap_or(&"{}"), branch.branches, owner, "")?;
            if self.json.ends_with('{') {
                self.json.truncate(before);
            } else {
                self.json.push('}');
            }
        }
        Ok(())
    }

    fn copy_members(&mut self, object: &str) -> Result<()> {
        let inside = object.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        let inside = inside.ok_or_else(|| Error::Malformed("a row is not a JSON object".to_owned()))?;
        if !inside.is_empty() && !self.json.ends_with('{') {
            self.json.push(',');
        }
        self.json.push_str(inside);
        Ok(())
    }

    fn write_list(&mut self, list: &'static Branch, owner: &RowPath) -> Result<()> {
        let list_path = owner.list(list.name);
        if let Some(array) = self.bundles.get(&list_path) {
            start_member(&mut self.json, list.name);
            self.json.push_str(array);
            return Ok(());
        }
        let Some(mut entries) = self.lists.remove(list_path.as_str()) else { return Ok(()) };
        entries.sort_by_key(|(_, row)| row.position);
        start_member(&mut self.json, list.name);
        let mut separator = '[';
        for (path, row) in entries {
            self.json.push(separator);
            self.json.push('{');
            self.write_members(&row.json, list.branches, path, "")?;
            self.json.push('}');
            separator = ',';
        }
        self.json.push(']');
        Ok(())
    }
}
