//! Reading lease files.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use nestor_dhcp_core::{Client, Family, Lease, Lifetime, V4, V6};

use crate::nearby::Nearby;
use crate::row::{fewest_columns, header, parse_row};

/// How many bad rows are described; the rest are only counted.
const MOST_REPORTS: usize = 20;

/// A row that is no lease, or a header with columns that are left out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}:{line}: {reason}", path.display())]
pub struct BadRow {
    /// Its file.
    pub path: PathBuf,
    /// Its line, from 1.
    pub line: u64,
    /// What is wrong with it.
    pub reason: String,
}

/// Why a lease file cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The system refused.
    #[error("cannot open the lease file {}: {source}", path.display())]
    Io {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// Another server writes to it.
    #[error("the lease file {} is in use by another server", .0.display())]
    InUse(PathBuf),
    /// Its first line is not that of a lease file of this family.
    #[error("{0}")]
    Header(BadRow),
    /// It has more bad rows than `max-row-errors`.
    #[error("more bad rows than max-row-errors allows; the last is {0}")]
    TooManyBadRows(BadRow),
}

impl LoadError {
    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self + '_ {
        |source| Self::Io { path: path.to_owned(), source }
    }
}

/// Leases by address. They lie in one block, which can shrink as they are taken out.
pub type Leases<F> = indexmap::IndexMap<<F as Family>::Addr, Lease<F>, Nearby>;

/// What a lease file and the files beside it hold.
#[derive(Debug)]
pub struct Contents<F: Family> {
    /// The last row of each address, unless that row removes it.
    pub leases: Leases<F>,
    /// The first bad rows.
    pub bad_rows: Vec<BadRow>,
    /// How many there are in all.
    pub bad_row_count: u64,
}

/// What must be known of a file to append to it.
pub(crate) struct Layout {
    /// 0 if it has no header yet.
    pub columns: usize,
    /// Its length, without a last row that was cut short.
    pub length: u64,
    /// Its last row is whole but for the newline.
    pub unterminated: bool,
}

impl<F: Family> Contents<F> {
    /// Reads one lease file from a stream. `name` is for messages.
    pub fn from_reader(name: &Path, reader: impl Read) -> Result<Self, LoadError> {
        let mut contents = Self::empty();
        contents.read(name, reader, None).map(|_| contents)
    }

    pub(crate) fn empty() -> Self {
        Self { leases: Default::default(), bad_rows: Vec::new(), bad_row_count: 0 }
    }

    /// Replays a file that may be absent.
    pub(crate) fn read_if_present(&mut self, path: &Path, most_errors: Option<u32>) -> Result<bool, LoadError> {
        match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            file => self.read(path, file.map_err(LoadError::at(path))?, most_errors).map(|_| true),
        }
    }

    pub(crate) fn read(&mut self, path: &Path, file: impl Read, most_errors: Option<u32>) -> Result<Layout, LoadError> {
        let mut reader = BufReader::with_capacity(1 << 16, file);
        let mut layout = Layout { columns: 0, length: 0, unterminated: false };
        let (mut buffer, mut errors) = (Vec::new(), 0);
        let known = header::<F>().split(',').count();
        for line in 1.. {
            buffer.clear();
            if reader.read_until(b'\n', &mut buffer).map_err(LoadError::at(path))? == 0 {
                break;
            }
            let whole = buffer.ends_with(b"\n");
            let bad = |reason| BadRow { path: path.to_owned(), line, reason };
            match (trimmed(&buffer), layout.columns) {
                ([], _) => {}
                // A crash can leave the start of a header, and nothing else.
                (row, 0) if !whole && header::<F>().as_bytes().starts_with(row) => break,
                (row, 0) => {
                    layout.columns = columns::<F>(row).map_err(|reason| LoadError::Header(bad(reason)))?;
                    if let Some(newer) = row.splitn(known + 1, |&byte| byte == b',').nth(known) {
                        let names = String::from_utf8_lossy(newer);
                        self.report(bad(format!("the columns that Kea 3.0 lacks are left out: {names:?}")));
                    }
                }
                (row, columns) => match lease::<F>(row, columns.min(known)) {
                    Ok(lease) if lease.valid_lifetime == Lifetime::ZERO => {
                        drop(self.leases.swap_remove(&lease.address))
                    }
                    Ok(lease) => drop(self.leases.insert(lease.address, lease)),
                    // Its reply waited for the write, so no client was told.
                    Err(_) if !whole => {
                        self.report(bad("the last row is cut short".to_owned()));
                        break;
                    }
                    Err(reason) => {
                        errors += 1;
                        if most_errors.is_some_and(|most| errors > most) {
                            return Err(LoadError::TooManyBadRows(bad(reason)));
                        }
                        self.report(bad(reason));
                    }
                },
            }
            layout.length += buffer.len() as u64;
            layout.unterminated = !whole;
        }
        Ok(layout)
    }

    fn report(&mut self, row: BadRow) {
        self.bad_row_count += 1;
        if self.bad_rows.len() < MOST_REPORTS {
            self.bad_rows.push(row);
        }
    }
}

/// A line without its ending, and without the byte-order mark that an editor may have put first.
pub(crate) fn trimmed(line: &[u8]) -> &[u8] {
    let mut line = line.trim_ascii();
    while let Some(rest) = line.strip_prefix("\u{feff}".as_bytes()) {
        line = rest.trim_ascii();
    }
    line
}

pub(crate) fn fields(row: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    row.split(|&byte| byte == b',')
}

fn lease<F: Family>(row: &[u8], fewest: usize) -> Result<Lease<F>, String> {
    let mut lease = parse_row::<F>(row, fewest)?;
    // These describe the hardware address, and are not written without one.
    if lease.client.hardware().is_empty() {
        let blank = Lease::<F>::new(lease.address);
        (lease.hardware_type, lease.hardware_source) = (blank.hardware_type, blank.hardware_source);
    }
    // A spreadsheet puts quotes around the user context, and doubles those inside it.
    let client = &lease.client;
    if let Some(inner) = client.user_context().strip_prefix("\"{").and_then(|rest| rest.strip_suffix("}\"")) {
        let context = format!("{{{}}}", inner.replace("\"\"", "\""));
        lease.client = Client::new(client.hardware(), client.id(), client.hostname(), &context);
    }
    Ok(lease)
}

/// The number of columns in a header, if it is one of family `F` in any release of Kea.
fn columns<F: Family>(row: &[u8]) -> Result<usize, String> {
    let count = fields(row).count();
    let other = if F::IS_V4 { (header::<V6>(), V6::NAME) } else { (header::<V4>(), V4::NAME) };
    let difference = |header: &'static str| {
        (1..).zip(fields(row).zip(header.split(','))).find(|(_, (found, wanted))| *found != wanted.as_bytes())
    };
    let cause = match difference(header::<F>()) {
        _ if row.contains(&0) => return Err("the file is not UTF-8 text; if it is UTF-16, save it as UTF-8".to_owned()),
        _ if row.contains(&b'\r') => return Err("the lines end in CR alone; save the file with LF or CRLF".to_owned()),
        None if count >= fewest_columns::<F>() => return Ok(count),
        None => format!("it has only {count} columns"),
        Some(_) if difference(other.0).is_none() => format!("it is that of a {} one", other.1),
        Some(_) if row.starts_with(b"address;") || row.starts_with(b"address\t") => {
            "part the fields with commas".into()
        }
        Some(_) if row.starts_with(b"\"") => "save it without quotes around the fields".into(),
        Some((number, (found, wanted))) => {
            let found: String = String::from_utf8_lossy(found).chars().take(40).collect();
            format!("column {number} is {found:?}, not {wanted:?}")
        }
    };
    Err(format!("this is not the header of a {} lease file: {cause}", F::NAME))
}
