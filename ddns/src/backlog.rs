//! The requests that are not yet carried out, in a file so that they outlast the process.
//!
//! Each line is JSON: a number and a request when that is taken, and the number alone when it is done with.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Write};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use nestor_durable::replace_file;
use serde_json::{Value, json};
use tracing::{error, warn};

use crate::LOG;
use crate::request::Request;

/// The file is written afresh once it has this many lines more than twice what is pending.
const SLACK: usize = 4096;

pub struct Backlog {
    path: PathBuf,
    /// `None` until there is something to write, and after a failure.
    file: Option<File>,
    lines: usize,
    is_failing: bool,
    pub pending: BTreeMap<u64, Request>,
    /// The same numbers, by address.
    by_address: BTreeSet<(IpAddr, u64)>,
    next: u64,
}

impl Backlog {
    pub fn open(path: &Path) -> Self {
        let bytes = fs::read(path).unwrap_or_else(|error| {
            if error.kind() != io::ErrorKind::NotFound {
                error!(target: LOG, "NESTOR_DNS_BACKLOG_FAILED cannot read {}: {error}", path.display());
            }
            Vec::new()
        });
        let (mut pending, mut next) = (BTreeMap::new(), 0);
        for (index, line) in bytes.split(|byte| *byte == b'\n').enumerate().filter(|it| !it.1.trim_ascii().is_empty()) {
            let line: Value = serde_json::from_slice(line).unwrap_or_default();
            match (line[0].as_u64().filter(|id| *id < u64::MAX / 2), line.get(1).map(Request::from_json)) {
                (Some(id), Some(Some(request))) => (_, next) = (pending.insert(id, request), next.max(id + 1)),
                (Some(id), None) => drop(pending.remove(&id)),
                _ => warn!(target: LOG, "NESTOR_DNS_BACKLOG_SKIPPED {}:{}: not a request", path.display(), index + 1),
            }
        }
        let by_address = pending.iter().map(|(id, request): (_, &Request)| (request.address, *id)).collect();
        Self { path: path.to_owned(), file: None, lines: 0, is_failing: false, pending, by_address, next }
    }

    pub fn add(&mut self, request: Request) -> u64 {
        let (id, line) = (self.next, json!([self.next, request.to_json()]));
        self.next += 1;
        self.by_address.insert((request.address, id));
        self.pending.insert(id, request);
        self.write(&line);
        id
    }

    /// One side of a request is done. An added pointer also makes the address's earlier ones pointless.
    pub fn finish_side(&mut self, id: u64, is_forward: bool) {
        let Some(&Request { address, adds, .. }) = self.pending.get(&id) else { return };
        let first = if adds && !is_forward { 0 } else { id };
        for (_, id) in self.by_address.range((address, first)..=(address, id)).copied().collect::<Vec<_>>() {
            let Some(request) = self.pending.get_mut(&id) else { continue };
            *if is_forward { &mut request.forward } else { &mut request.reverse } = false;
            match (request.forward || request.reverse).then(|| json!([id, request.to_json()])) {
                Some(line) => self.write(&line),
                None => self.remove(id),
            }
        }
    }

    pub fn remove(&mut self, id: u64) {
        let Some(request) = self.pending.remove(&id) else { return };
        self.by_address.remove(&(request.address, id));
        self.file.take_if(|_| self.lines > SLACK + 2 * self.pending.len());
        self.write(&json!([id]));
    }

    /// A handle by which what has been written can be synced.
    pub fn handle(&self) -> Option<File> {
        self.file.as_ref()?.try_clone().ok()
    }

    /// A failure leaves the updates going on from memory.
    fn write(&mut self, line: &Value) {
        self.lines += 1;
        let outcome = match &mut self.file {
            Some(file) => file.write_all(format!("{line}\n").as_bytes()),
            // While the disk is full, not every request is worth an attempt at the whole file.
            None if self.is_failing && self.lines < self.pending.len() => return,
            None => self.rewrite(),
        };
        if let Err(error) = &outcome {
            (self.file, self.lines) = (None, 0);
            if !self.is_failing {
                error!(target: LOG, "NESTOR_DNS_BACKLOG_FAILED {}: {error}; a restart would lose updates", self.path.display());
            }
        }
        self.is_failing = outcome.is_err();
    }

    fn rewrite(&mut self) -> io::Result<()> {
        let text: String =
            self.pending.iter().map(|(id, request)| format!("{}\n", json!([id, request.to_json()]))).collect();
        let file = replace_file(&self.path, 0o640, |mut file| file.write_all(text.as_bytes()))?;
        (self.file, self.lines) = (Some(file), self.pending.len());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(ttl: u32) -> Request {
        let json = json!({"change-type": 0, "forward-change": true, "reverse-change": false, "fqdn": "a.example.",
            "ip-address": "192.0.2.1", "dhcid": "0001", "lease-length": ttl});
        Request::from_json(&json).expect("a request")
    }

    #[test]
    fn what_is_pending_comes_back_and_the_file_stays_small() {
        let folder = tempfile::tempdir().expect("a folder");
        let path = folder.path().join("backlog");
        let mut backlog = Backlog::open(&path);
        for ttl in 0..3 * SLACK as u32 {
            Some(backlog.add(request(ttl))).filter(|id| id % 5000 != 0).inspect(|id| backlog.remove(*id));
        }
        assert!(fs::read_to_string(&path).expect("the file").lines().count() <= SLACK + 8);
        assert_eq!(Backlog::open(&path).pending.into_values().collect::<Vec<_>>(), [0, 5000, 10_000].map(request));
    }

    #[test]
    fn a_file_that_is_cut_or_damaged_loses_only_those_lines() {
        let folder = tempfile::tempdir().expect("a folder");
        let path = folder.path().join("backlog");
        let line = |id: u32| json!([id, request(id).to_json()]).to_string();
        for length in 0..line(3).len() {
            fs::write(&path, format!("{}\r\n\0\n[\"x\"]\n{}\n{}", line(1), line(2), &line(3)[..length]))
                .expect("a file");
            let mut backlog = Backlog::open(&path);
            backlog.add(request(4));
            assert_eq!(Backlog::open(&path).pending.into_values().collect::<Vec<_>>(), [1, 2, 4].map(request));
        }
    }
}
