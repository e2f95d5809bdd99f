//! A JSON value that knows where it is, so that whoever reads it can report on it.

use std::cell::RefCell;
use std::fmt::Display;
use std::rc::Rc;
use std::str::FromStr;

use hashbrown::HashSet;
use serde_json::Value;

use crate::diagnostic::{Diagnostic, JsonPath, Step};

/// Comparing this many keys is quicker than hashing one.
const FEW_MEMBERS: usize = 16;

/// What has been found wrong with one server.
#[derive(Default)]
pub struct Findings(RefCell<Vec<Diagnostic>>);

impl Findings {
    /// Each finding once, though every subnet that inherits a bad value reports it.
    pub fn take(&self) -> Vec<Diagnostic> {
        let mut all = self.0.take();
        let mut seen = HashSet::new();
        all.retain(|finding| seen.insert((finding.path.clone(), finding.message.clone())));
        all
    }
}

#[derive(Clone, Copy)]
enum Link<'a> {
    Key(&'a str),
    Index(usize),
}

struct Inner<'a> {
    value: &'a Value,
    parent: Option<(Node<'a>, Link<'a>)>,
    findings: &'a Findings,
}

/// A node of a server's JSON. The typed getters take a value of the wrong type for an absent one, since the grammar
/// check has reported it.
#[derive(Clone)]
pub struct Node<'a>(Rc<Inner<'a>>);

impl<'a> Node<'a> {
    /// The top of a document, whose faults go to `findings`.
    pub fn root(value: &'a Value, findings: &'a Findings) -> Self {
        Self(Rc::new(Inner { value, parent: None, findings }))
    }

    fn child(&self, link: Link<'a>, value: &'a Value) -> Self {
        Self(Rc::new(Inner { value, parent: Some((self.clone(), link)), findings: self.0.findings }))
    }

    /// The JSON.
    pub fn value(&self) -> &'a Value {
        self.0.value
    }

    /// What it is a part of.
    pub fn parent(&self) -> Option<&Self> {
        self.0.parent.as_ref().map(|(parent, _)| parent)
    }

    fn ancestry(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |node| node.parent())
    }

    /// The way to it from the top.
    pub fn path(&self) -> JsonPath {
        let links = self.ancestry().filter_map(|node| node.0.parent.as_ref());
        let mut steps: Vec<_> = links
            .map(|(_, link)| match *link {
                Link::Key(key) => Step::Key(key.to_owned()),
                Link::Index(index) => Step::Index(index),
            })
            .collect();
        steps.reverse();
        JsonPath(steps)
    }

    /// Reports what refuses the configuration.
    pub fn error(&self, message: impl Into<String>) {
        self.0.findings.0.borrow_mut().push(Diagnostic::error(self.path(), message));
    }

    /// Reports what does not.
    pub fn warn(&self, message: impl Into<String>) {
        self.0.findings.0.borrow_mut().push(Diagnostic::warning(self.path(), message));
    }

    /// Reports an error, and yields nothing.
    pub fn refuse<T>(&self, message: impl Into<String>) -> Option<T> {
        self.error(message);
        None
    }

    /// The value of a result; its error is reported here.
    pub fn accept<T>(&self, result: Result<T, impl Display>) -> Option<T> {
        result.map_err(|error| self.error(error.to_string())).ok()
    }

    /// The keys and values of an object.
    pub fn members(&self) -> impl Iterator<Item = (&'a str, Self)> + '_ {
        let members = self.value().as_object().into_iter().flatten();
        members.map(|(key, value)| (key.as_str(), self.child(Link::Key(key), value)))
    }

    /// The values of a list.
    pub fn elements(self) -> impl Iterator<Item = Self> {
        let elements = self.value().as_array().into_iter().flatten().enumerate();
        elements.map(move |(index, value)| self.child(Link::Index(index), value))
    }

    /// One member of an object.
    pub fn get(&self, key: &'a str) -> Option<Self> {
        self.member(key).map(|value| self.child(Link::Key(key), value))
    }

    fn member(&self, key: &str) -> Option<&'a Value> {
        let members = self.value().as_object()?;
        if members.len() > FEW_MEMBERS {
            return members.get(key);
        }
        members.iter().find_map(|(name, value)| (name == key).then_some(value))
    }

    /// The member `key`, unless it is the empty string, which Kea takes for "not set".
    pub fn filled(&self, key: &'a str) -> Option<Self> {
        self.get(key).filter(|node| node.as_text().is_some_and(|text| !text.is_empty()))
    }

    /// The member `key` of this object, or else of the closest one around it.
    pub fn inherited(&self, key: &'a str) -> Option<Self> {
        self.ancestry().find_map(|node| node.get(key))
    }

    /// The object under `key`; an absent one reads as empty.
    pub fn section(&self, key: &'a str) -> Self {
        self.get(key).unwrap_or_else(|| self.child(Link::Key(key), &Value::Null))
    }

    /// The values of the list under `key`.
    pub fn list(&self, key: &'a str) -> impl Iterator<Item = Self> + use<'a> {
        self.get(key).into_iter().flat_map(Self::elements)
    }

    /// This string.
    pub fn as_text(&self) -> Option<&'a str> {
        self.value().as_str()
    }

    /// This whole number, if it fits.
    pub fn as_integer<T: TryFrom<u64>>(&self) -> Option<T> {
        self.value().as_u64()?.try_into().ok()
    }

    /// The meaning of this word in a table, whatever its case.
    pub fn as_word<T: Copy>(&self, table: &[(&str, T)]) -> Option<T> {
        let text = self.as_text()?;
        table.iter().find(|(word, _)| word.eq_ignore_ascii_case(text)).map(|&(_, meaning)| meaning)
    }

    /// This string as a `T`, which a message calls `what`.
    pub fn parse<T: FromStr>(&self, what: &str) -> Option<T> {
        let text = self.as_text()?;
        self.accept(text.trim().parse().map_err(|_| format!("{text:?} is not {what}")))
    }

    /// The string under `key`.
    pub fn text(&self, key: &str) -> Option<&'a str> {
        self.member(key)?.as_str()
    }

    /// The boolean under `key`.
    pub fn flag(&self, key: &str) -> Option<bool> {
        self.member(key)?.as_bool()
    }

    /// The whole number under `key`, if it fits.
    pub fn integer<T: TryFrom<u64>>(&self, key: &str) -> Option<T> {
        self.member(key)?.as_u64()?.try_into().ok()
    }
}
