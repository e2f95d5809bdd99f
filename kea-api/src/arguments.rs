//! Typed access to a command's arguments. Each error names the key.

use nestor_dhcp_core::Address;
use nestor_dhcp_core::hook::Setting;
use serde_json::Value;

use crate::Reply;

/// An object, or null if there are no arguments.
#[derive(Clone, Copy)]
pub struct Arguments<'a>(pub &'a Value);

impl<'a> Setting<'a> for Arguments<'a> {
    const WHAT: &'static str = "an object";

    fn from_json(value: &'a Value) -> Option<Self> {
        value.is_object().then_some(Self(value))
    }
}

impl<'a> Arguments<'a> {
    pub fn get<T: Setting<'a>>(self, key: &str) -> Result<Option<T>, Reply> {
        let read = |value| T::from_json(value).ok_or_else(|| Reply::error(format_args!("{key:?} takes {}", T::WHAT)));
        self.0.get(key).map(read).transpose()
    }

    pub fn need<T: Setting<'a>>(self, key: &str) -> Result<T, Reply> {
        self.get(key)?.ok_or_else(|| missing(key))
    }

    pub fn has(self, key: &str) -> bool {
        self.0.get(key).is_some()
    }

    pub fn address<A: Address>(self, key: &str) -> Result<Option<A>, Reply> {
        let version = if A::BITS == 32 { 4 } else { 6 };
        let parse = |text: &str| {
            text.parse().map_err(|_| Reply::error(format_args!("{key:?}: {text:?} is not an IPv{version} address")))
        };
        self.get(key)?.map(parse).transpose()
    }

    pub fn need_address<A: Address>(self, key: &str) -> Result<A, Reply> {
        self.address(key)?.ok_or_else(|| missing(key))
    }

    /// A whole number from 1 up.
    pub fn positive(self, key: &str) -> Result<u32, Reply> {
        Some(self.need(key)?).filter(|it| *it > 0).ok_or_else(|| Reply::error(format_args!("{key:?} cannot be 0")))
    }

    /// A string that is not empty.
    pub fn filled(self, key: &str) -> Result<&'a str, Reply> {
        let text: &str = self.need(key)?;
        if text.is_empty() { Err(Reply::error(format_args!("{key:?} cannot be empty"))) } else { Ok(text) }
    }

    /// The one object in a list.
    pub fn single(self, key: &str) -> Result<Self, Reply> {
        match &self.need::<&Vec<Value>>(key)?[..] {
            [one @ Value::Object(_)] => Ok(Self(one)),
            _ => Err(Reply::error(format_args!("{key:?} takes a list of exactly one object"))),
        }
    }

    pub fn refuse_others(self, known: &[&str]) -> Result<(), Reply> {
        let other = self.0.as_object().and_then(|object| object.keys().find(|key| !known.contains(&key.as_str())));
        other.map_or(Ok(()), |key| Err(Reply::error(format_args!("unknown key {key:?}; expected one of {known:?}"))))
    }
}

fn missing(key: &str) -> Reply {
    Reply::error(format_args!("{key:?} is missing"))
}
