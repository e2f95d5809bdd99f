//! `nestor datastore-helper`: answers the plugin in a program that is not Nestor, over a socket.

use std::collections::HashMap;
use std::io::{self, BufRead, Read, Write};
use std::path::Path;

use super::{Request, Storage, Writer};

/// Beyond this many threads, those that are not in the middle of a commit are forgotten.
const MOST_THREADS: usize = 1000;

/// Answers requests about the repository in this folder, until the program closes its connection.
pub fn serve_helper(repository: &Path, mut requests: impl BufRead, mut replies: impl Write) -> io::Result<()> {
    let storage = Storage::new(repository);
    let mut writers: HashMap<String, Writer> = HashMap::new();
    loop {
        let mut line = String::new();
        if requests.read_line(&mut line)? == 0 {
            return Ok(());
        }
        let malformed = || io::Error::new(io::ErrorKind::InvalidData, format!("{line:?} is not a request"));
        let words: Vec<&str> = line.split_whitespace().collect();
        let [verb, datastore, module, thread, length] = words[..] else { return Err(malformed()) };
        let datastore = datastore.parse().map_err(|_| malformed())?;
        let length: u64 = length.parse().map_err(|_| malformed())?;
        let mut text = String::new();
        if requests.by_ref().take(length).read_to_string(&mut text)? as u64 != length {
            return Ok(());
        }

        if writers.len() > MOST_THREADS {
            writers.retain(|_, writer| writer.is_committing());
        }
        let writer = writers.entry(thread.to_owned()).or_default();
        let (code, reply) = writer.answer(&storage, &Request { verb, datastore, module, text: &text });
        replies.write_all(format!("{code:03}{:012}", reply.len()).as_bytes())?;
        replies.write_all(reply.as_bytes())?;
        replies.flush()?;
    }
}
