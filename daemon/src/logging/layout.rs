//! From a message to a line: by a pattern, or as JSON.

use std::fmt::{self, Write};
use std::iter;
use std::sync::LazyLock;
use std::time::SystemTime;

use chrono::{DateTime, Local, SecondsFormat, TimeZone, Utc};
use nestor_dhcp_core::config::log_pattern::{Field, Pattern, Piece};
use nestor_dhcp_core::config::loggers::Target;
use serde_json::{Map, json};

use super::record::Record;

const PLAIN: &str = "%d{%Y-%m-%dT%H:%M:%S.%q}Z %5p %m%n";
const KEA: &str = "%D{%Y-%m-%d %H:%M:%S.%q} %-5p [%c/%i.%t] %m%n";
const KEA_SYSLOG: &str = "%-5p [%c.%t] %m%n";

/// Read first when the log starts.
pub static STARTED: LazyLock<SystemTime> = LazyLock::new(SystemTime::now);
static PROCESS: LazyLock<u32> = LazyLock::new(std::process::id);

pub enum Layout {
    Text(Pattern),
    Json,
}

impl Layout {
    /// That of the log when nothing configures it.
    pub fn plain() -> Self {
        Self::Text(Pattern::parse(PLAIN).unwrap_or_default())
    }

    /// That of an output with no `pattern`.
    pub fn kea(target: &Target) -> Self {
        let pattern = if matches!(target, Target::Syslog { .. }) { KEA_SYSLOG } else { KEA };
        Self::Text(Pattern::parse(pattern).unwrap_or_default())
    }

    pub fn write(&self, record: &Record, out: &mut String) {
        match self {
            Self::Text(pattern) => pattern.0.iter().for_each(|piece| write_piece(piece, record, out)),
            Self::Json => write_json(record, out),
        }
    }
}

fn write_json(record: &Record, out: &mut String) {
    let (id, text) = record.id_and_text();
    let mut object = json!({
        "time": DateTime::<Utc>::from(record.time).to_rfc3339_opts(SecondsFormat::Micros, true),
        "severity": record.verbosity.name(),
        "logger": record.logger,
        "id": id,
        "message": text,
    });
    if !record.fields.is_empty() {
        let fields = record.fields.iter().map(|(name, value)| ((*name).to_owned(), value.as_str().into()));
        object["fields"] = fields.collect::<Map<_, _>>().into();
    }
    out.push_str(&object.to_string());
    out.push('\n');
}

fn write_piece(piece: &Piece, record: &Record, out: &mut String) {
    let start = out.len();
    // A string takes every write, and the time formats have been checked.
    let _ = write_field(&piece.field, record, out);
    if let Some(most) = piece.most {
        let excess = out[start..].chars().rev().skip(most).map(char::len_utf8).sum::<usize>();
        out.drain(start..start + excess);
    }
    if piece.width > 0 {
        let padding: String = iter::repeat_n(' ', piece.width.saturating_sub(out[start..].chars().count())).collect();
        out.insert_str(if piece.aligns_left { out.len() } else { start }, &padding);
    }
}

fn write_field(field: &Field, record: &Record, out: &mut String) -> fmt::Result {
    let (file, line) = record.source;
    let file = file.rsplit('/').next().unwrap_or(file);
    match field {
        Field::Text(text) => out.write_str(text),
        Field::LocalTime(format) => write_time(&DateTime::<Local>::from(record.time), format, out),
        Field::UniversalTime(format) => write_time(&DateTime::<Utc>::from(record.time), format, out),
        Field::Logger(parts) => {
            let dot = parts.and_then(|parts| record.logger.rmatch_indices('.').nth(parts.saturating_sub(1)));
            out.write_str(&record.logger[dot.map_or(0, |(at, _)| at + 1)..])
        }
        Field::Environment(name) => out.write_str(&std::env::var(name).unwrap_or_default()),
        Field::Severity => out.write_str(record.verbosity.name()),
        Field::Message => out.write_str(&record.one_line()),
        Field::Process => write!(out, "{}", *PROCESS),
        Field::Thread => write!(out, "{}", record.thread),
        Field::Host => {
            nix::sys::utsname::uname().map_or(Ok(()), |host| out.write_str(&host.nodename().to_string_lossy()))
        }
        Field::Uptime => write!(out, "{}", record.time.duration_since(*STARTED).unwrap_or_default().as_millis()),
        Field::File => out.write_str(file),
        Field::Line => write!(out, "{line}"),
        Field::FileAndLine => write!(out, "{file}:{line}"),
    }
}

fn write_time(time: &DateTime<impl TimeZone<Offset: fmt::Display>>, format: &str, out: &mut String) -> fmt::Result {
    let micros = time.timestamp_subsec_micros();
    // chrono gets the stretches between the conversions that it lacks.
    let (mut start, mut letters) = (0, format.char_indices());
    while let Some((at, _)) = letters.find(|&(_, letter)| letter == '%') {
        if let Some((_, letter @ ('q' | 'Q'))) = letters.next() {
            write!(out, "{}{:03}", time.format(&format[start..at]), micros / 1000)?;
            if letter == 'Q' {
                write!(out, ".{:03}", micros % 1000)?;
            }
            start = at + 2;
        }
    }
    if start == format.len() { Ok(()) } else { time.format(&format[start..]).write_to(out) }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use nestor_dhcp_core::config::loggers::Verbosity;

    use super::*;

    fn line(pattern: &str, message: &str) -> String {
        let mut record = Record::new(Verbosity::Warn, "kea-dhcp4.leases", message.to_owned(), ("a/b.rs", 7));
        record.time = SystemTime::UNIX_EPOCH + Duration::from_micros(86_405_012_034);
        let mut out = String::new();
        Layout::Text(Pattern::parse(pattern).unwrap()).write(&record, &mut out);
        out
    }

    #[test]
    fn conversions_show_their_part_of_the_message() {
        assert_eq!(line("%d|%d{%j %S.%q %Q %%q}", ""), "1970-01-02 00:00:05|002 05.012 012.034 %q");
        assert_eq!(line("%c %c{1} %c{3} %l 100%%%n", ""), "kea-dhcp4.leases leases kea-dhcp4.leases b.rs:7 100%\n");
    }

    #[test]
    fn padding_and_truncation_count_characters() {
        assert_eq!(line("[%6p][%-6p][%.3m][%-4.2m][%7m]", "größe"), "[  WARN][WARN  ][öße][ße  ][  größe]");
    }

    #[test]
    fn every_time_conversion_that_is_accepted_can_be_written() {
        let formats = ('!'..='z').map(|letter| format!("%d{{%{letter}!}}"));
        let accepted: Vec<_> = formats.filter(|format| Pattern::parse(format).is_ok()).collect();
        assert!(accepted.len() > 24);
        accepted.iter().for_each(|format| assert!(line(format, "").ends_with('!'), "{format}"));
    }

    #[test]
    fn a_message_stays_on_one_line() {
        assert_eq!(line("%m%n", "a\r\nb\u{1b}[2J\u{2028}é"), "a\\r\\nb\\u{1b}[2J\\u{2028}é\n");
    }
}
