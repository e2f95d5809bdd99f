//! JSON with the place of every value.

use serde_json::Value;

use crate::diagnostic::Step;

/// A place in one of the files read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    /// Counts the files in the order that they were first opened.
    pub file: u32,
    pub line: u32,
    pub column: u32,
}

impl Position {
    pub const START: Self = Self { file: 0, line: 1, column: 1 };
}

/// A value, and where it starts; for a member of an object, where its key does.
#[derive(Clone, Debug)]
pub(super) struct Item {
    pub at: Position,
    pub content: Content,
}

#[derive(Clone, Debug)]
pub(super) enum Content {
    Scalar(Value),
    List(Vec<Item>),
    Object(Vec<(String, Item)>),
}

impl Item {
    pub fn scalar(at: Position, value: impl Into<Value>) -> Self {
        Self { at, content: Content::Scalar(value.into()) }
    }

    pub fn as_scalar(&self) -> Option<&Value> {
        if let Content::Scalar(value) = &self.content { Some(value) } else { None }
    }

    pub fn as_text(&self) -> Option<&str> {
        self.as_scalar()?.as_str()
    }

    pub fn members_mut(&mut self) -> &mut [(String, Item)] {
        if let Content::Object(members) = &mut self.content { members } else { &mut [] }
    }

    pub fn elements_mut(&mut self) -> &mut [Item] {
        if let Content::List(elements) = &mut self.content { elements } else { &mut [] }
    }

    pub fn get(&self, key: &str) -> Option<&Item> {
        let Content::Object(members) = &self.content else { return None };
        members.iter().find(|member| member.0 == key).map(|member| &member.1)
    }

    pub fn get_mut(&mut self, key: &str) -> Option<&mut Item> {
        self.members_mut().iter_mut().find(|member| member.0 == key).map(|member| &mut member.1)
    }

    pub fn remove(&mut self, key: &str) -> Option<Item> {
        let Content::Object(members) = &mut self.content else { return None };
        let index = members.iter().position(|member| member.0 == key)?;
        Some(members.remove(index).1)
    }

    /// The member `key`, which is `item` if this object had none.
    pub fn or_insert(&mut self, key: &str, item: Item) -> Option<&mut Item> {
        if self.get(key).is_none()
            && let Content::Object(members) = &mut self.content
        {
            members.push((key.to_owned(), item));
        }
        self.get_mut(key)
    }

    /// Moves the values out, and leaves the shape behind for [`Self::locate`].
    pub fn take_value(&mut self) -> Value {
        match &mut self.content {
            Content::Scalar(value) => value.take(),
            Content::List(elements) => elements.iter_mut().map(Self::take_value).collect(),
            Content::Object(members) => {
                members.iter_mut().map(|(key, item)| (key.clone(), item.take_value())).collect()
            }
        }
    }

    /// The place of the node that `steps` lead to, or of the last one on the way that exists.
    pub fn locate(&self, steps: &[Step]) -> Position {
        let Some((step, rest)) = steps.split_first() else { return self.at };
        let child = match (step, &self.content) {
            (Step::Key(key), _) => self.get(key),
            (Step::Index(index), Content::List(elements)) => elements.get(*index),
            (Step::Index(_), _) => None,
        };
        child.map_or(self.at, |child| child.locate(rest))
    }
}
