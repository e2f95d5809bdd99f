//! One message, as it waits to be written.

use std::borrow::Cow;
use std::time::SystemTime;

use nestor_dhcp_core::config::loggers::Verbosity;

/// The logger of what belongs to neither server.
pub const SHARED: &str = "nestor";

pub struct Record {
    pub time: SystemTime,
    pub verbosity: Verbosity,
    pub logger: &'static str,
    /// The id, and the text after it.
    pub message: String,
    /// Values from the text, by name.
    pub fields: Vec<(&'static str, String)>,
    pub thread: i32,
    /// The file and line that logged it.
    pub source: (&'static str, u32),
}

impl Record {
    pub fn new(verbosity: Verbosity, logger: &'static str, message: String, source: (&'static str, u32)) -> Self {
        thread_local!(static THREAD: i32 = nix::unistd::gettid().as_raw());
        let (time, thread) = (SystemTime::now(), THREAD.with(|thread| *thread));
        Self { time, verbosity, logger, message, fields: Vec::new(), thread, source }
    }

    /// About how much memory it takes.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.message.len() + self.fields.iter().map(|(_, value)| 64 + value.len()).sum::<usize>()
    }

    /// The id, if the message starts with one, and the rest.
    pub fn id_and_text(&self) -> (Option<&str>, &str) {
        let (first, rest) = self.message.split_once(' ').unwrap_or((&self.message, ""));
        let is_id = first.contains('_') && first.bytes().all(|it| matches!(it, b'A'..=b'Z' | b'0'..=b'9' | b'_'));
        if is_id { (Some(first), rest) } else { (None, &self.message) }
    }

    /// The message, with escapes for whatever could start another line or steer a terminal.
    pub fn one_line(&self) -> Cow<'_, str> {
        let is_risky = |letter: char| letter.is_control() || matches!(letter, '\u{2028}' | '\u{2029}');
        if !self.message.contains(is_risky) {
            return Cow::Borrowed(&self.message);
        }
        let mut line = String::new();
        for letter in self.message.chars() {
            if is_risky(letter) { line.extend(letter.escape_default()) } else { line.push(letter) }
        }
        Cow::Owned(line)
    }
}
