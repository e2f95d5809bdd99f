//! Runs an expression against a packet. Strings are built on one reused stack of bytes, so nothing is allocated.

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use super::Expression;
use super::syntax::{Conversion, Field, Place, Term, Test, Text};
use crate::config::ClassId;
use crate::family::Family;
use crate::wire::{self, trim_nuls};

/// Nested calls of `hexstring` multiply a string's length. Past this, the expression fails.
const MAX_STRING: usize = 1 << 18;

/// A packet, as expressions see it.
pub(crate) trait Subject {
    /// The payload of a top-level option.
    fn option(&self, code: u16) -> Option<&[u8]>;
    /// The payload of an option of one DHCPv6 relay; level 0 is nearest the server, and -1 nearest the client.
    fn relay_option(&self, _level: i8, _code: u16) -> Option<&[u8]> {
        None
    }
    /// The enterprise numbers and payloads in the vendor-class options, or else in the vendor options.
    fn vendors(&self, class: bool) -> impl Iterator<Item = (u32, &[u8])>
    where
        Self: Sized;
    /// Appends a field.
    fn field(&self, field: Field, out: &mut Vec<u8>);
}

/// What an expression is run against.
pub(crate) struct Evaluation<'a, S> {
    pub subject: &'a S,
    /// The classes of the client so far.
    pub classes: &'a [ClassId],
    /// Results are appended here.
    pub stack: &'a mut Vec<u8>,
}

impl<S: Subject> Evaluation<'_, S> {
    /// Whether a test is true, or a template yields something, which is left on the stack. As in Kea, an expression
    /// that fails, such as a conversion of the wrong width, matches nothing.
    pub fn run<F: Family>(&mut self, expression: &Expression<F>) -> bool {
        match &expression.root {
            Term::Test(test) => self.test::<F>(test),
            Term::Text(text) => self.text::<F>(text).map(|range| !range.is_empty()),
        }
        .unwrap_or(false)
    }

    fn test<F: Family>(&mut self, test: &Test) -> Option<bool> {
        let base = self.stack.len();
        let result = match test {
            Test::Not(inner) => !self.test::<F>(inner)?,
            Test::All(tests) => tests.iter().try_fold(true, |all, test| Some(all && self.test::<F>(test)?))?,
            Test::Any(tests) => tests.iter().try_fold(false, |any, test| Some(any || self.test::<F>(test)?))?,
            Test::Equal(pair) => {
                let (left, right) = (self.text::<F>(&pair[0])?, self.text::<F>(&pair[1])?);
                self.stack[left] == self.stack[right]
            }
            Test::Matches(regex, text) => self.text::<F>(text).map(|range| regex.is_match(&self.stack[range]))?,
            Test::Member(class) => self.classes.contains(class),
            Test::Exists(place) => find::<F>(self.subject, *place).is_some(),
        };
        self.stack.truncate(base);
        Some(result)
    }

    /// Appends the value, and says where it lies.
    fn text<F: Family>(&mut self, text: &Text) -> Option<Range<usize>> {
        let base = self.stack.len();
        match text {
            Text::Literal(bytes) => self.stack.extend_from_slice(bytes),
            Text::Bytes(Place::Enterprise { class }) => {
                self.stack.extend(self.subject.vendors(*class).take(1).flat_map(|(number, _)| number.to_be_bytes()));
            }
            Text::Bytes(place) => self.stack.extend_from_slice(find::<F>(self.subject, *place).unwrap_or_default()),
            Text::Trimmed(place) => self.stack.extend(trim_nuls(find::<F>(self.subject, *place).unwrap_or_default())),
            Text::Field(field) => self.subject.field(*field, self.stack),
            Text::Concat(parts) => parts.iter().try_for_each(|part| self.text::<F>(part).map(drop))?,
            Text::IfElse(test, branches) => {
                let branch = usize::from(!self.test::<F>(test)?);
                self.text::<F>(&branches[branch])?;
            }
            Text::Substring { of, start, length } => {
                let part = substring(self.text::<F>(of)?.len(), *start, *length);
                self.keep(base, part);
            }
            Text::Split { of, field } => {
                let (whole, delimiters) = (self.text::<F>(&of[0])?, self.text::<F>(&of[1])?);
                let part = split(&self.stack[whole], &self.stack[delimiters], *field);
                self.keep(base, part);
            }
            Text::Hex(pair) => {
                let (bytes, separator) = (self.text::<F>(&pair[0])?, self.text::<F>(&pair[1])?);
                if bytes.len().saturating_mul(separator.len() + 2) > MAX_STRING {
                    return None;
                }
                for at in bytes {
                    if at > base {
                        self.stack.extend_from_within(separator.clone());
                    }
                    let byte = self.stack[at];
                    write!(self.stack, "{byte:02x}").ok()?;
                }
                self.stack.drain(base..separator.end);
            }
            Text::Convert(conversion, of) => {
                self.text::<F>(of)?;
                convert(*conversion, self.stack, base)?;
            }
        }
        Some(base..self.stack.len())
    }

    /// Cuts what lies above `base` down to `part` of it.
    fn keep(&mut self, base: usize, part: Range<usize>) {
        self.stack.truncate(base + part.end);
        self.stack.drain(base..base + part.start);
    }
}

fn find<F: Family>(subject: &impl Subject, place: Place) -> Option<&[u8]> {
    let vendor = |class, wanted: u32| {
        subject.vendors(class).find(|&(number, _)| wanted == 0 || wanted == number).map(|(_, payload)| payload)
    };
    match place {
        Place::Option(code) => subject.option(code),
        Place::SubOption(outer, code) => wire::find::<F>(wire::encapsulated::<F>(outer, subject.option(outer)?)?, code),
        Place::RelayOption { level, code } => subject.relay_option(level, code),
        Place::Vendor { class, enterprise } => vendor(class, enterprise),
        Place::Enterprise { class } => vendor(class, 0),
        Place::VendorOption { enterprise, code } => wire::find::<F>(vendor(false, enterprise)?, code),
        Place::VendorClassData { enterprise, index } => {
            let payload = vendor(true, enterprise)?;
            // Kea takes all that follows a DHCPv4 enterprise number as one chunk.
            if F::IS_V4 { (index == 0).then_some(payload) } else { wire::v6::tuples(payload).nth(index) }
        }
    }
}

/// A negative start counts from the end, and a negative length takes what comes before the start.
fn substring(size: usize, start: i64, length: Option<i64>) -> Range<usize> {
    let size = size as i64;
    if !(-size..size).contains(&start) {
        return 0..0;
    }
    let start = start.rem_euclid(size);
    let other = length.map_or(size, |length| (start + length).clamp(0, size));
    start.min(other) as usize..start.max(other) as usize
}

/// Fields count from 1. With no delimiters the whole string is every field.
fn split(whole: &[u8], delimiters: &[u8], field: i64) -> Range<usize> {
    if delimiters.is_empty() {
        return 0..whole.len();
    }
    let mut start = 0;
    for (number, part) in (1..).zip(whole.split(|byte| delimiters.contains(byte))) {
        if number == field {
            return start..start + part.len();
        }
        start += part.len() + 1;
    }
    0..0
}

fn convert(conversion: Conversion, stack: &mut Vec<u8>, base: usize) -> Option<()> {
    let end = stack.len();
    let value = stack[base..].iter().fold(0u128, |value, &byte| value << 8 | u128::from(byte));
    match (conversion, end - base) {
        (_, 0) => return Some(()),
        (Conversion::Lower, _) => {
            stack[base..].make_ascii_lowercase();
            return Some(());
        }
        (Conversion::Upper, _) => {
            stack[base..].make_ascii_uppercase();
            return Some(());
        }
        (Conversion::Address, 4) => write!(stack, "{}", Ipv4Addr::from_bits(value as u32)),
        (Conversion::Address, 16) => write!(stack, "{}", Ipv6Addr::from_bits(value)),
        (Conversion::Integer { width, signed }, size) if size == width => {
            let wrap = if signed && stack[base] >= 0x80 { 1 << (8 * width) } else { 0 };
            write!(stack, "{}", value as i64 - wrap)
        }
        _ => return None,
    }
    .ok()?;
    stack.drain(base..end);
    Some(())
}
