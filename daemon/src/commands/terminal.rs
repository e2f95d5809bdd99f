//! Output that holds text from clients.

use std::fmt::Write as _;
use std::io::{self, BufWriter, Write};

use anyhow::{Context, Result};
use serde_json::Value;

/// The width that output is laid out for.
pub const WIDTH: usize = 80;
const GAP: &str = "  ";

/// Has `write` write to standard output. A reader that has seen enough, such as `head`, is no error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let written = write(&mut out).and_then(|()| Ok(out.flush()?));
    match written.as_ref().err().and_then(|error| error.downcast_ref::<io::Error>()) {
        Some(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        Some(_) => written.context("cannot write to standard output"),
        None => written,
    }
}

/// Whether a terminal shows the character as itself. Controls and marks of direction are among those that it does not.
fn is_visible(character: char) -> bool {
    matches!(character, ' '..='~') || character.escape_debug().len() == 1
}

/// A leaf as text, with an escape for each character that is not visible. An absent one is empty.
pub fn text(leaf: &Value) -> String {
    match leaf {
        Value::Null => String::new(),
        Value::String(text) => text.chars().fold(String::new(), |mut shown, character| {
            if is_visible(character) {
                shown.push(character)
            } else {
                shown.extend(character.escape_debug())
            }
            shown
        }),
        other => other.to_string(),
    }
}

/// JSON text, with escapes also for the characters that JSON allows and a terminal would act on.
pub fn safe_json(json: &str) -> String {
    json.chars().fold(String::with_capacity(json.len()), |mut safe, character| {
        if character == '\n' || is_visible(character) {
            safe.push(character);
        } else {
            for unit in character.encode_utf16(&mut [0; 2]) {
                let _ = write!(safe, "\\u{unit:04x}");
            }
        }
        safe
    })
}

/// The two largest units of a span of time, such as `3h05m`.
pub fn span(seconds: u64) -> String {
    match (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60, seconds % 60) {
        (0, 0, 0, seconds) => format!("{seconds}s"),
        (0, 0, minutes, seconds) => format!("{minutes}m{seconds:02}s"),
        (0, hours, minutes, _) => format!("{hours}h{minutes:02}m"),
        (days, hours, ..) => format!("{days}d{hours:02}h"),
    }
}

/// Columns that are as wide as the widest cell that they have been shown.
#[derive(Default)]
pub struct Columns {
    widths: Vec<usize>,
    /// The places of those that hold numbers.
    right: &'static [usize],
}

impl Columns {
    pub fn with_numbers_in(right: &'static [usize]) -> Self {
        Self { widths: Vec::new(), right }
    }

    pub fn fit(&mut self, row: &[impl AsRef<str>]) {
        self.widths.resize(self.widths.len().max(row.len()), 0);
        for (width, cell) in self.widths.iter_mut().zip(row) {
            *width = cell.as_ref().chars().count().max(*width);
        }
    }

    pub fn line(&self, row: &[impl AsRef<str>]) -> String {
        let pad = |(place, (cell, &width)): (usize, (&str, &usize))| match self.right.contains(&place) {
            true => format!("{cell:>width$}"),
            false => format!("{cell:width$}"),
        };
        let cells: Vec<_> = row.iter().map(AsRef::as_ref).zip(&self.widths).enumerate().map(pad).collect();
        cells.join(GAP).trim_end().to_owned()
    }
}
