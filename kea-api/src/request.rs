//! A command as it arrives.

use nestor_dhcp_core::file::MAX_SIZE;
use serde_json::Value;

const MOST_SERVICES: usize = 8;

pub struct Request {
    pub command: String,
    pub arguments: Option<Value>,
    pub services: Vec<String>,
}

impl Request {
    pub fn of(message: Value) -> Result<Self, String> {
        let Value::Object(mut message) = message else { return Err("a command is a JSON object".to_owned()) };
        let Some(Value::String(command)) = message.remove("command") else {
            return Err("\"command\" is missing, or is not a string".to_owned());
        };
        let services = message.remove("service").map_or(Ok(Vec::new()), serde_json::from_value);
        let services: Vec<String> = services.map_err(|_| "\"service\" takes a list of names, such as [\"dhcp4\"]")?;
        // Each name gets a whole reply, and they are all in memory together.
        if services.len() > MOST_SERVICES || (0..services.len()).any(|at| services[..at].contains(&services[at])) {
            return Err(format!("\"service\" takes at most {MOST_SERVICES} names, and none twice"));
        }
        let arguments = message.remove("arguments");
        match message.keys().find(|key| *key != "remote-address") {
            Some(key) => Err(format!("unknown key {key:?}; a command has \"command\", \"arguments\" and \"service\"")),
            None => Ok(Self { command, arguments, services }),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    Plain,
    Text,
    Escape,
    Slash,
    Line,
    Block,
    BlockStar,
}

/// Collects one JSON object from a stream that does not mark its end. It leaves out comments, since people paste
/// their files into `config-set`.
#[derive(Default)]
pub struct Framer {
    bytes: Vec<u8>,
    taken: usize,
    depth: usize,
    place: Place,
}

impl Framer {
    /// How many bytes it has been given.
    pub fn taken(&self) -> usize {
        self.taken
    }

    /// Takes more bytes, and says whether the object is complete.
    pub fn push(&mut self, bytes: &[u8]) -> Result<bool, String> {
        self.taken += bytes.len();
        if self.taken > MAX_SIZE {
            return Err(format!("a command can have at most {} MiB", MAX_SIZE >> 20));
        }
        for &byte in bytes {
            let before = self.place;
            self.place = match (before, byte) {
                (Place::Plain, b'"') | (Place::Escape, _) => Place::Text,
                (Place::Plain, b'/') => Place::Slash,
                (Place::Plain, b'#') | (Place::Slash, b'/') => Place::Line,
                (Place::Slash, b'*') => Place::Block,
                (Place::Slash, _) => return Err("a slash outside a string starts no comment".to_owned()),
                (Place::Text, b'\\') => Place::Escape,
                (Place::Text, b'"') | (Place::Line, b'\n') | (Place::BlockStar, b'/') => Place::Plain,
                (Place::Block | Place::BlockStar, b'*') => Place::BlockStar,
                (Place::BlockStar, _) => Place::Block,
                (place, _) => place,
            };
            let is_json = |place| matches!(place, Place::Plain | Place::Text | Place::Escape);
            let is_kept = is_json(before) && is_json(self.place);
            self.bytes.push(if is_kept || byte == b'\n' { byte } else { b' ' });
            match byte {
                _ if before != Place::Plain || !is_kept => {}
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' if self.depth == 1 => return Ok(true),
                _ if self.depth == 0 && !byte.is_ascii_whitespace() => return Err("a command starts with {".to_owned()),
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
        }
        Ok(false)
    }

    pub fn finish(self) -> Result<Value, String> {
        serde_json::from_slice(&self.bytes).map_err(|error| format!("the command is not valid JSON: {error}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_end_is_found_however_the_text_is_cut_up() {
        let text = b" # }\n{ \"a\": \"}\\\"//\\\\\", /* ] **/ \"b\": [1] // }\n}";
        for size in 1..=text.len() {
            let mut framer = Framer::default();
            let ends: Vec<_> = text.chunks(size).map(|piece| framer.push(piece).unwrap()).collect();
            assert_eq!(ends.iter().position(|end| *end), Some(ends.len() - 1));
            assert_eq!(framer.finish().unwrap(), serde_json::json!({"a": "}\"//\\", "b": [1]}));
        }
    }

    #[test]
    fn what_cannot_become_an_object_is_refused_at_once() {
        for text in ["}", "GET / HTTP/1.1", "\"a\"", "{ 1 / 2"] {
            assert!(Framer::default().push(text.as_bytes()).is_err(), "{text}");
        }
    }
}
