//! Which entries of a large list a request can select, so that the others need not be built.
//!
//! sysrepo applies the filter afterwards, so whatever is not understood here only costs time.

use nestor_datastore::{StateRequest, canonical_value};

use crate::management::describe::Leaves;

/// Leaves, and the values that they must have.
type Condition = Vec<(String, String)>;

/// An entry is wanted if it meets one of the conditions.
#[derive(Debug, PartialEq)]
pub struct Wanted(Vec<Condition>);

impl Wanted {
    /// What `request` wants of the list at `path`.
    pub fn of(request: &StateRequest<'_>, path: &str) -> Self {
        let mut wanted = Self::parse(request.xpath.as_deref().unwrap_or("/*"), path);
        for (leaf, value) in wanted.0.iter_mut().flatten() {
            let schema = request.schema.find_path(&format!("{path}/{leaf}"));
            *value = schema.ok().and_then(|leaf| canonical_value(&leaf, value)).unwrap_or_default();
        }
        wanted
    }

    fn parse(xpath: &str, path: &str) -> Self {
        let list: Vec<&str> = path.split('/').skip(1).map(local_name).collect();
        Self(split(xpath, '|').into_iter().filter_map(|branch| condition(branch.trim(), &list)).collect())
    }

    /// The values that `key` can have, if every condition fixes it.
    pub fn keys(&self, key: &str) -> Option<Vec<&str>> {
        let mut keys: Vec<&str> =
            self.0.iter().map(|all| Some(&*all.iter().find(|(leaf, _)| leaf == key)?.1)).collect::<Option<_>>()?;
        keys.sort_unstable();
        keys.dedup();
        Some(keys)
    }

    /// Whether the request cannot select any entry.
    pub fn is_nothing(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether an entry with these leaves, and possibly others, can be wanted.
    pub fn admits(&self, leaves: &Leaves) -> bool {
        let meets = |(leaf, value): &(String, String)| {
            leaves.iter().find(|(name, _)| name == leaf).is_none_or(|(_, own)| own.as_ref() == Some(value))
        };
        self.0.iter().any(|condition| condition.iter().all(meets))
    }
}

/// `None` if the branch cannot reach the list.
fn condition(branch: &str, list: &[&str]) -> Option<Condition> {
    let steps = split(branch, '/');
    let is_plain = |step: &&str| is_name(local_name(step.split('[').next().unwrap_or_default()));
    let Some((&"", steps)) = steps.split_first().filter(|(_, steps)| steps.iter().all(is_plain)) else {
        return Some(Vec::new());
    };
    // A predicate with a path in it may look at other entries.
    if steps.iter().any(|step| outside_quotes(step).any(|(_, character)| matches!(character, '/' | '('))) {
        return Some(Vec::new());
    }
    let name = |step: &str| local_name(step.split('[').next().unwrap_or_default()).to_owned();
    if !steps.iter().zip(list).all(|(step, wanted)| name(step) == *wanted) {
        return None;
    }
    let predicates = steps.get(list.len() - 1).and_then(|step| step.find('[').map(|start| &step[start..]));
    Some(
        std::iter::successors(predicates.and_then(equality), |(_, rest)| equality(rest))
            .map(|(found, _)| found)
            .collect(),
    )
}

/// Reads `[leaf='value']`.
fn equality(text: &str) -> Option<((String, String), &str)> {
    let (leaf, rest) = text.strip_prefix('[')?.split_once('=')?;
    let (leaf, rest) = (local_name(leaf.trim()), rest.trim_start());
    let quote = rest.chars().next().filter(|mark| matches!(mark, '\'' | '"'))?;
    let (value, rest) = rest[1..].split_once(quote)?;
    Some(((leaf.to_owned(), value.to_owned()), rest.trim_start().strip_prefix(']').filter(|_| is_name(leaf))?))
}

fn local_name(name: &str) -> &str {
    name.split_once(':').map_or(name, |(_, local)| local)
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|character| character.is_ascii_alphanumeric() || character == '-')
}

fn outside_quotes(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut open = None;
    text.char_indices().filter(move |&(_, character)| {
        let quoted = open.is_some();
        match character {
            '\'' | '"' if !quoted => open = Some(character),
            _ if open == Some(character) => open = None,
            _ => {}
        }
        !quoted
    })
}

/// Splits at `separator`, outside quotes and brackets.
fn split(text: &str, separator: char) -> Vec<&str> {
    let (mut parts, mut start, mut depth) = (Vec::new(), 0, 0);
    for (at, character) in outside_quotes(text) {
        match character {
            '[' | '(' => depth += 1,
            ']' | ')' => depth -= 1,
            _ if character == separator && depth == 0 => parts.push(&text[std::mem::replace(&mut start, at + 1)..at]),
            _ => {}
        }
    }
    parts.push(&text[start..]);
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(xpath: &str) -> Option<String> {
        Wanted::parse(xpath, "/m:state/lease").keys("ip").map(|keys| keys.join(" "))
    }

    #[test]
    fn keys_are_found_in_every_branch_that_reaches_the_list() {
        assert_eq!(
            keys("/m:state/lease[ip='a|/b']/name | /m:other | /m:state/m:lease[x='1'][m:ip = \"c\"]").unwrap(),
            "a|/b c"
        );
    }

    #[test]
    fn anything_less_certain_wants_every_entry() {
        for xpath in [
            "/*",
            "//lease[ip='a']",
            "/m:state",
            "/m:state/lease[ip='a' or x]",
            "/m:state/lease[ip='a']/..",
            "/m:state/lease[ip!='a']",
            "/m:state/lease[2][ip='a']",
            "/m:state/lease[ip='a'] | /m:state/lease",
        ] {
            assert_eq!(keys(xpath), None, "{xpath}");
        }
    }
}
