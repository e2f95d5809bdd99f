//! Works out the rows that an XPath can select. Only plain paths are understood, and anything else takes all rows.

use crate::Scope;
use crate::rows::RowPath;
use crate::rows::layout::{self, Branch, KeyKind};

/// One step of a plain path, such as `subnet4[id='7']`.
struct Step<'a> {
    /// With its prefix, if it has one.
    name: &'a str,
    tests: Vec<Test<'a>>,
}

struct Test<'a> {
    leaf: &'a str,
    value: &'a str,
}

impl Scope {
    /// The rows that `xpath` can select or look at.
    pub fn of_xpath(xpath: &str) -> Self {
        let Some(paths) = (Parser { rest: xpath }).union() else { return Self::everything() };
        let mut scope = Self::default();
        for steps in paths {
            let Some((module, _)) = steps[0].name.split_once(':') else { return Self::everything() };
            scope.follow(&steps, layout::branches_of(module), &RowPath::of_module(module));
        }
        scope
    }

    /// `steps` go on from a node of the row `owner`, and `branches` are that node's.
    fn follow(&mut self, steps: &[Step<'_>], branches: &'static [Branch], owner: &RowPath) {
        let Some((step, rest)) = steps.split_first().filter(|(step, _)| !step.name.ends_with('*')) else {
            for list in layout::lists(branches) {
                self.add_subtree(owner.list(list.name));
            }
            return;
        };
        let Some(branch) = layout::branch_named(branches, step.name) else { return };
        if !branch.is_list() {
            self.follow(if step.tests.is_empty() { rest } else { &[] }, branch.branches, owner);
            return;
        }
        let list = owner.list(branch.name);
        // A test compares the text of its node, which for a container is all that is inside.
        let tests_a_branch = step.tests.iter().any(|test| layout::branch_named(branch.branches, test.leaf).is_some());
        let stays_in_row =
            |next: &Step<'_>| !next.name.ends_with('*') && layout::branch_named(branch.branches, next.name).is_none();
        match keys_of(step, branch) {
            _ if tests_a_branch => self.add_subtree(list),
            Some(keys) => {
                let entry = list.entry(keys);
                self.follow(rest, branch.branches, &entry);
                self.add_entry(entry);
            }
            None if rest.first().is_some_and(stays_in_row) => self.add_list(list),
            None => self.add_subtree(list),
        }
    }
}

/// The keys of the one entry that a step can select, if they are certain to be in their canonical form.
fn keys_of(step: &Step<'_>, list: &Branch) -> Option<Vec<String>> {
    let mut keys = Vec::new();
    for key in list.keys {
        let test = step.tests.iter().find(|test| test.leaf.rsplit(':').next() == Some(key.name))?;
        keys.push(match key.kind {
            KeyKind::Number => test.value.parse::<u32>().ok()?.to_string(),
            KeyKind::Text => test.value.to_owned(),
            KeyKind::Address => return None,
        });
    }
    Some(keys)
}

struct Parser<'a> {
    rest: &'a str,
}

impl<'a> Parser<'a> {
    /// Each path has at least one step.
    fn union(mut self) -> Option<Vec<Vec<Step<'a>>>> {
        let mut paths = Vec::new();
        loop {
            let mut steps = Vec::new();
            while self.skip("/") {
                steps.push(self.step()?);
            }
            if steps.is_empty() {
                return None;
            }
            paths.push(steps);
            if !self.skip("|") {
                return self.rest.is_empty().then_some(paths);
            }
        }
    }

    fn step(&mut self) -> Option<Step<'a>> {
        let mut step = Step { name: self.name()?, tests: Vec::new() };
        while self.skip("[") {
            let leaf = self.name().filter(|leaf| !leaf.ends_with('*'))?;
            self.skip("=").then_some(())?;
            let quote = self.rest.chars().next().filter(|mark| matches!(mark, '\'' | '"'))?;
            let (value, rest) = self.rest[1..].split_once(quote)?;
            self.rest = rest;
            self.skip("]").then_some(())?;
            step.tests.push(Test { leaf, value });
        }
        Some(step)
    }

    /// A name or `*`, with or without a prefix.
    fn name(&mut self) -> Option<&'a str> {
        let is_part = |character: char| character.is_ascii_alphanumeric() || "-_:*".contains(character);
        let length = self.rest.find(|character| !is_part(character)).unwrap_or(self.rest.len());
        let (name, rest) = self.rest.split_at(length);
        self.rest = rest;
        let local = name.split_once(':').map_or(name, |(_, local)| local);
        let is_plain = local == "*" || !local.is_empty() && !name.contains('*') && !local.contains(':');
        is_plain.then_some(name)
    }

    fn skip(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        let Some(rest) = self.rest.strip_prefix(token) else { return false };
        self.rest = rest.trim_start();
        true
    }
}
