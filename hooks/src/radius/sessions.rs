//! When each address's accounting session began, which is part of its id.
//!
//! `session-history` has Kea's columns. A row is added when a session begins, and one with the time 0 when it ends.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;

use nestor_durable::replace_file;
use tracing::warn;

/// Kea counts from this many milliseconds after 1970.
const EPOCH: i64 = 1_520_420_400_000;
const HEADER: &str = "address,seconds,milliseconds";

#[derive(Default)]
pub struct Sessions {
    /// In milliseconds since [`EPOCH`].
    began: HashMap<IpAddr, u64>,
    path: Option<PathBuf>,
    file: Option<File>,
    /// How many the file has.
    rows: usize,
}

fn row(address: IpAddr, time: u64) -> String {
    format!("{address},{},{}\n", time / 1000, time % 1000)
}

impl Sessions {
    pub fn open(path: Option<PathBuf>) -> Result<Self, String> {
        let Some(path) = path else { return Ok(Self::default()) };
        let opening = File::options().append(true).create(true).open(&path).and_then(|_| fs::read_to_string(&path));
        let (text, mut began) = (opening.map_err(|error| format!("{path:?}: {error}"))?, HashMap::new());
        let mut lines =
            (1..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim)).filter(|line| !line.1.is_empty());
        if lines.next().is_some_and(|first| first.1 != HEADER) {
            return Err(format!("{path:?} is not a session history, which begins with {HEADER:?}"));
        }
        for (number, line) in lines {
            let parse = |[address, seconds, rest]: [&str; 3]| {
                Some((
                    address.parse().ok()?,
                    u64::from(seconds.parse::<u32>().ok()?) * 1000 + u64::from(rest.parse::<u16>().ok()?),
                ))
            };
            match line.split(',').collect::<Vec<_>>().try_into().ok().and_then(parse) {
                Some((address, 0)) => drop(began.remove(&address)),
                Some((address, time)) => drop(began.insert(address, time)),
                None => {
                    warn!("NESTOR_RADIUS_HISTORY {}:{number}: this is not a session, and is skipped", path.display())
                }
            }
        }
        Ok(Self { began, path: Some(path), file: None, rows: 0 })
    }

    /// The start of the address's session. One that is not known begins now.
    pub fn start(&mut self, address: IpAddr, is_new: bool, is_over: bool) -> u64 {
        let known = self.began.get(&address).copied().filter(|_| !is_new);
        let time = known.unwrap_or_else(|| (jiff::Timestamp::now().as_millisecond() - EPOCH).max(1).unsigned_abs());
        if is_over {
            self.began.remove(&address);
        } else {
            self.began.insert(address, time);
        }
        if let Some(Err(error)) =
            (is_over || known.is_none()).then(|| self.append(&row(address, if is_over { 0 } else { time })))
        {
            warn!("NESTOR_RADIUS_HISTORY cannot write {:?}: {error}", self.path);
        }
        time
    }

    /// Writes the file afresh the first time, and whenever most of it is out of date.
    fn append(&mut self, line: &str) -> io::Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        self.rows += 1;
        if let Some(file) = self.file.as_mut().filter(|_| self.rows < 2 * self.began.len() + 1000) {
            return file.write_all(line.as_bytes());
        }
        let rows: String = self.began.iter().map(|(address, time)| row(*address, *time)).collect();
        let file = replace_file(path, 0o666, |mut file| file.write_all(format!("{HEADER}\n{rows}").as_bytes()))?;
        (self.file, self.rows) = (Some(file), self.began.len());
        Ok(())
    }
}
