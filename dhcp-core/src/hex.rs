//! Bytes written in hexadecimal, in the ways that people write MAC addresses, DUIDs and option data.

use std::fmt;

/// Reads digits in either case: bare, after `0x`, or in groups parted by colons, dashes, dots or spaces.
///
/// A lone digit, or an odd number of bare ones, gets a leading zero, as in Kea.
pub fn decode(text: &str) -> Option<Vec<u8>> {
    let text = text.trim();
    if text.is_empty() {
        return Some(Vec::new());
    }
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
    let mut bytes = Vec::with_capacity(digits.len() / 2 + 1);
    for group in digits.split([':', '-', '.', ' ']) {
        let lopsided = group.len() > 2 && group.len() % 2 == 1 && group.len() != digits.len();
        if group.is_empty() || lopsided {
            return None;
        }
        for pair in group.as_bytes().rchunks(2).rev() {
            let byte = pair.iter().try_fold(0, |byte, &digit| Some(byte << 4 | char::from(digit).to_digit(16)?))?;
            bytes.push(byte as u8);
        }
    }
    Some(bytes)
}

/// Reads `'text'` as its bytes, and anything else as [`decode`] does.
pub fn decode_or_quoted(text: &str) -> Option<Vec<u8>> {
    match text.trim().strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')) {
        Some(quoted) => Some(quoted.as_bytes().to_vec()),
        None => decode(text),
    }
}

/// Shows bytes as `0a:1b:2c`.
#[derive(Clone, Copy, Debug)]
pub struct Colons<'a>(pub &'a [u8]);

impl fmt::Display for Colons<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::with_capacity(3 * self.0.len());
        self.append_to(&mut text);
        f.write_str(str::from_utf8(&text).unwrap_or_default())
    }
}

impl Colons<'_> {
    /// Writes the same text, with none of the cost of formatting.
    pub fn append_to(self, out: &mut Vec<u8>) {
        let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
        out.extend(self.0.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15), b':']));
        out.truncate(out.len() - usize::from(!self.0.is_empty()));
    }
}
