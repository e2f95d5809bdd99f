//! The answer to a command.

use std::fmt::Display;
use std::io::{self, Write};

use nestor_dhcp_core::hook::result::{EMPTY, ERROR, SUCCESS};
use serde_json::Value;

/// A result code, a text, and perhaps arguments.
pub struct Reply {
    pub(crate) result: u16,
    pub(crate) text: Option<String>,
    pub(crate) arguments: Arguments,
}

pub(crate) enum Arguments {
    None,
    Value(Value),
    /// JSON text, which unlike a `Value` can hold a number of over 64 bits.
    Text(String),
    /// Leases, of the family so named, that are written as they are found. The result and text follow from their number.
    Leases(&'static str, Box<dyn Iterator<Item = Value>>),
}

impl Reply {
    pub(crate) fn new(result: u16, text: impl Display) -> Self {
        Self { result, text: Some(text.to_string()), arguments: Arguments::None }
    }

    /// The command has failed.
    pub fn error(text: impl Display) -> Self {
        Self::new(ERROR, text)
    }

    pub(crate) fn done(text: impl Display) -> Self {
        Self::new(SUCCESS, text)
    }

    pub(crate) fn empty(text: impl Display) -> Self {
        Self::new(EMPTY, text)
    }

    /// A success if anything was found, and otherwise empty.
    pub(crate) fn counted(count: usize, text: impl Display) -> Self {
        Self::new(if count == 0 { EMPTY } else { SUCCESS }, text)
    }

    /// A success with no text.
    pub(crate) fn of(arguments: impl Into<Arguments>) -> Self {
        Self { result: SUCCESS, text: None, arguments: arguments.into() }
    }

    /// That of a hook.
    pub(crate) fn from_json(mut reply: Value) -> Self {
        Self {
            result: reply["result"].as_u64().and_then(|it| it.try_into().ok()).unwrap_or(ERROR),
            text: reply["text"].as_str().map(str::to_owned),
            arguments: reply.get_mut("arguments").map_or(Arguments::None, |arguments| arguments.take().into()),
        }
    }

    pub(crate) fn with(self, arguments: impl Into<Arguments>) -> Self {
        Self { arguments: arguments.into(), ..self }
    }

    pub(crate) fn leases_found(family: &str, count: usize) -> Self {
        Self::counted(count, format_args!("{count} {family} lease(s) found."))
    }

    /// Kea puts a space after each colon of these members, and scripts look for `"result": 0`.
    pub(crate) fn write(mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(if matches!(self.arguments, Arguments::None) { b"{ " } else { b"{ \"arguments\": " })?;
        match std::mem::replace(&mut self.arguments, Arguments::None) {
            Arguments::None => {}
            Arguments::Value(value) => write_value(out, &value).and_then(|()| out.write_all(b", "))?,
            Arguments::Text(text) => write!(out, "{text}, ")?,
            Arguments::Leases(family, leases) => {
                let mut count = 0;
                out.write_all(b"{ \"leases\": [ ")?;
                for lease in leases {
                    out.write_all(if count == 0 { b"" } else { b", " })?;
                    write_value(out, &lease).and_then(|()| out.flush())?;
                    count += 1;
                }
                out.write_all(b" ] }, ")?;
                self = Self::leases_found(family, count);
            }
        }
        write!(out, "\"result\": {}", self.result)?;
        self.text.map_or(Ok(()), |text| write!(out, ", \"text\": {}", Value::String(text)))?;
        out.write_all(b" }")
    }
}

impl From<Value> for Arguments {
    fn from(value: Value) -> Self {
        Self::Value(value)
    }
}

/// Spaced as Kea does, with the keys in order.
pub(crate) fn write_value(out: &mut dyn Write, value: &Value) -> io::Result<()> {
    match value {
        Value::Array(list) => {
            out.write_all(b"[ ")?;
            for (index, item) in list.iter().enumerate() {
                out.write_all(if index == 0 { b"" } else { b", " })?;
                write_value(out, item)?;
            }
            out.write_all(b" ]")
        }
        Value::Object(object) => {
            let mut members: Vec<_> = object.iter().collect();
            members.sort_unstable_by_key(|(key, _)| *key);
            out.write_all(b"{ ")?;
            for (index, (key, member)) in members.into_iter().enumerate() {
                out.write_all(if index == 0 { b"" } else { b", " })?;
                serde_json::to_writer(&mut *out, key)?;
                out.write_all(b": ")?;
                write_value(out, member)?;
            }
            out.write_all(b" }")
        }
        scalar => Ok(serde_json::to_writer(out, scalar)?),
    }
}
