//! Reading JSON that the grammar does not cover, such as a library's parameters. Each fault is reported where it is.

use std::net::IpAddr;

use serde_json::{Map, Value};

use super::{Node, nearest};
use crate::diagnostic::Step;
use crate::hex;

/// What a value can be read as.
pub trait Setting<'a>: Sized {
    /// How a message describes it.
    const WHAT: &'static str;
    /// `None` if the value is not one.
    fn from_json(value: &'a Value) -> Option<Self>;
}

macro_rules! setting {
    ($type:ty, $what:literal, $read:expr) => {
        impl<'a> Setting<'a> for $type {
            const WHAT: &'static str = $what;
            fn from_json(value: &'a Value) -> Option<Self> {
                $read(value)
            }
        }
    };
}

setting!(&'a str, "a string", Value::as_str);
setting!(bool, "true or false", Value::as_bool);
setting!(u8, "a whole number from 0 to 255", |value: &Value| value.as_u64()?.try_into().ok());
setting!(u16, "a whole number from 0 to 65535", |value: &Value| value.as_u64()?.try_into().ok());
setting!(u32, "a whole number from 0 to 4294967295", |value: &Value| value.as_u64()?.try_into().ok());
setting!(u64, "a whole number that is not negative", Value::as_u64);
setting!(&'a Vec<Value>, "a list", Value::as_array);
setting!(&'a Map<String, Value>, "an object", Value::as_object);
setting!(Vec<u8>, "bytes in hexadecimal", |value: &Value| hex::decode(value.as_str()?));
setting!(IpAddr, "an IP address", |value: &Value| value.as_str()?.trim().parse().ok());

impl<'a> Node<'a> {
    fn name(&self) -> String {
        let key = self.path().0.into_iter().rev().find(|step| matches!(step, Step::Key(_)));
        if let Some(Step::Key(key)) = key { format!("{key:?}") } else { "it".to_owned() }
    }

    /// This value, or an error if it is of another type.
    pub fn expect<T: Setting<'a>>(&self) -> Option<T> {
        T::from_json(self.value()).or_else(|| self.refuse(format!("{} takes {}", self.name(), T::WHAT)))
    }

    /// The member `key`, which may be absent.
    pub fn read<T: Setting<'a>>(&self, key: &'a str) -> Option<T> {
        self.get(key)?.expect()
    }

    /// The node of a member that must be there.
    pub fn required(&self, key: &'a str) -> Option<Self> {
        self.get(key).or_else(|| self.refuse(format!("{key:?} is missing")))
    }

    /// A member that must be there.
    pub fn need<T: Setting<'a>>(&self, key: &'a str) -> Option<T> {
        self.required(key)?.expect()
    }

    /// A number that cannot be 0.
    pub fn positive(&self, key: &'a str) -> Option<u32> {
        match self.read(key)? {
            0 => self.section(key).refuse(format!("{key:?} cannot be 0")),
            number => Some(number),
        }
    }

    /// The meaning of a member that is one of these words, in any case.
    pub fn choice<T: Copy>(&self, key: &'a str, words: &[(&str, T)]) -> Option<T> {
        let (node, names) = (self.get(key)?, words.iter().map(|word| word.0).collect::<Vec<_>>());
        node.as_word(words).or_else(|| node.refuse(format!("{key:?} takes one of {}", names.join(", "))))
    }

    /// The elements of a list, which may be absent.
    pub fn entries(&self, key: &'a str) -> Vec<Self> {
        self.get(key).filter(|it| !it.value().is_array()).inspect(|it| it.error(format!("{key:?} takes a list")));
        self.list(key).collect()
    }

    /// Refuses anything but an object with these keys and comments.
    pub fn only(&self, known: &[&'static str]) -> &Self {
        if !self.value().is_object() && !self.value().is_null() {
            self.error(format!("{} takes an object", self.name()));
        }
        for (key, node) in
            self.members().filter(|it| !known.contains(&it.0) && !matches!(it.0, "comment" | "user-context"))
        {
            node.error(format!("the parameter {key:?} is not supported{}", nearest(key, known.iter().copied())));
        }
        self
    }
}
