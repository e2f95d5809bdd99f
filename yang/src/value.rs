//! Values as the text of a leaf.

use std::time::SystemTime;

use chrono::{DateTime, SecondsFormat, Utc};

/// Whether a YANG string can hold the character (RFC 7950 section 9.4).
pub fn is_holdable(character: char) -> bool {
    let code = u32::from(character);
    let is_control = code < 0x20 && !matches!(character, '\t' | '\n' | '\r');
    !(is_control || (0xFDD0..=0xFDEF).contains(&code) || code & 0xFFFE == 0xFFFE)
}

/// Text from outside, with U+FFFD for each character that a YANG string cannot hold.
pub fn holdable(text: &str) -> String {
    text.replace(|character| !is_holdable(character), "\u{fffd}")
}

/// A `date-and-time`, to the second.
pub fn date_and_time(time: SystemTime) -> String {
    DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Secs, true)
}
