//! The text of one file, and its tokens.

use serde_json::{Number, Value};

use super::Fault;
use super::tree::Position;

#[derive(Debug, PartialEq)]
pub(super) enum Token {
    /// One of `{ } [ ] : ,`.
    Mark(u8),
    Scalar(Value),
    /// A keyword such as `True`, and what it stands for.
    Miscased(String, Value),
    Include(String),
    End,
}

/// A file being read. It is kept as bytes, so that a comment may be in any 8-bit encoding.
pub(super) struct Source {
    text: Vec<u8>,
    offset: usize,
    pub at: Position,
}

impl Source {
    pub fn new(file: u32, bytes: Vec<u8>) -> Result<Self, Fault> {
        let at = Position { file, ..Position::START };
        let text = to_eight_bit(bytes);
        let text = text.ok_or_else(|| Fault::new(at, "the file looks like UTF-16 but is not; save it as UTF-8"))?;
        Ok(Self { text, offset: 0, at })
    }

    fn rest(&self) -> &[u8] {
        &self.text[self.offset..]
    }

    fn advance(&mut self, count: usize) {
        for index in self.offset..self.offset + count {
            match self.text[index] {
                b'\r' if self.text.get(index + 1) == Some(&b'\n') => {}
                b'\n' | b'\r' => (self.at.line, self.at.column) = (self.at.line + 1, 1),
                // Columns count characters, so UTF-8's continuation bytes add nothing.
                0x80..=0xbf => {}
                _ => self.at.column += 1,
            }
        }
        self.offset += count;
    }

    fn run(&self, belongs: impl Fn(u8) -> bool) -> usize {
        self.rest().iter().take_while(|&&byte| belongs(byte)).count()
    }

    fn skip_blanks(&mut self) -> Result<(), Fault> {
        loop {
            let length = match self.rest() {
                [b' ' | b'\t' | b'\r' | b'\n', ..] => 1,
                [b'#', ..] | [b'/', b'/', ..] => self.run(|byte| !matches!(byte, b'\n' | b'\r')),
                [b'/', b'*', body @ ..] => match body.windows(2).position(|pair| pair == b"*/") {
                    Some(end) => end + 4,
                    None => return Err(Fault::new(self.at, "this comment is never closed with */")),
                },
                _ => return Ok(()),
            };
            self.advance(length);
        }
    }

    fn take(&mut self, literal: &str) -> bool {
        self.advance(self.run(|byte| byte.is_ascii_whitespace()));
        let present = self.rest().starts_with(literal.as_bytes());
        if present {
            self.advance(literal.len());
        }
        present
    }

    pub fn token(&mut self) -> Result<(Position, Token), Fault> {
        self.skip_blanks()?;
        let at = self.at;
        let token = match *self.rest() {
            [] => Token::End,
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => {
                self.advance(1);
                Token::Mark(mark)
            }
            [b'"', ..] => Token::Scalar(self.string()?.into()),
            [b'<', b'?', ..] => {
                self.include().ok_or_else(|| Fault::new(at, "write an include as <?include \"FILE\"?>"))?
            }
            _ => self.word()?,
        };
        Ok((at, token))
    }

    fn include(&mut self) -> Option<Token> {
        (self.take("<?") && self.take("include") && self.take("\"")).then_some(())?;
        let length = self.run(|byte| !matches!(byte, b'"' | b'\n'));
        let name = str::from_utf8(&self.rest()[..length]).ok()?.to_owned();
        self.advance(length);
        (self.take("\"") && self.take("?>")).then_some(Token::Include(name))
    }

    fn string(&mut self) -> Result<String, Fault> {
        let rest = self.rest();
        let mut end = 1;
        loop {
            match rest.get(end) {
                Some(b'"') => break,
                Some(b'\\') => end += 2,
                None | Some(b'\n' | b'\r') => return Err(Fault::new(self.at, "this string is not closed on its line")),
                Some(_) => end += 1,
            }
        }
        let Ok(literal) = str::from_utf8(&rest[..=end]) else {
            return Err(Fault::new(self.at, "this string is not UTF-8; save the file as UTF-8"));
        };
        let Ok(text) = serde_json::from_str(literal) else {
            let advice =
                "this string has a bad escape or a control character; write \\\\ for a backslash, \\t for a tab";
            return Err(Fault::new(self.at, advice));
        };
        self.advance(end + 1);
        Ok(text)
    }

    /// A number or a keyword. Like Kea, this takes `.5` and `007`, which JSON does not.
    fn word(&mut self) -> Result<Token, Fault> {
        let length = self.run(|byte| byte.is_ascii_alphanumeric() || b"+-._".contains(&byte));
        let word = String::from_utf8_lossy(&self.rest()[..length]);
        let lower = word.to_ascii_lowercase();
        let value = match &*lower {
            "true" => Some(Value::Bool(true)),
            "false" => Some(Value::Bool(false)),
            "null" => Some(Value::Null),
            _ if word.contains(['.', 'e', 'E']) => word.parse().ok().and_then(Number::from_f64).map(Value::Number),
            _ => word.parse().ok().and_then(Number::from_i128).map(Value::Number),
        };
        let value = value.ok_or_else(|| Fault::new(self.at, self.not_a_value(&word)))?;
        let miscased = !value.is_number() && word != lower;
        let token = if miscased { Token::Miscased(word.into_owned(), value) } else { Token::Scalar(value) };
        self.advance(length);
        Ok(token)
    }

    fn not_a_value(&self, word: &str) -> String {
        if word.is_empty() {
            let next = String::from_utf8_lossy(&self.rest()[..self.rest().len().min(4)]).chars().next();
            format!("unexpected character {:?}; keys and text go in plain double quotes", next.unwrap_or_default())
        } else if word.trim_start_matches('-').parse::<u128>().is_ok() {
            format!("the number {word} is too large")
        } else {
            format!("unexpected {word}; keys and text go in double quotes")
        }
    }
}

/// Turns UTF-16 into UTF-8, and drops a byte-order mark.
pub(super) fn to_eight_bit(bytes: Vec<u8>) -> Option<Vec<u8>> {
    const MARK: &[u8] = "\u{feff}".as_bytes();
    let mut text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => from_utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => from_utf16(&bytes, u16::from_be_bytes)?,
        _ => bytes,
    };
    if text.starts_with(MARK) {
        text.drain(..MARK.len());
    }
    Some(text)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Vec<u8>> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.ok().map(String::into_bytes)
}
