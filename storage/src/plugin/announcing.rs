//! Works round a fault of sysrepo's, by keeping a commit from overtaking the one before.
//!
//! sysrepo unlocks a module before it announces that a commit is done, so the next commit's events can come first. If
//! that happens twice in a row, two commits get one number. Subscribers then take the second "done" for a repeat and
//! never answer it, which stalls every writer until a time-out.
//!
//! So the daemon holds a lock from storing a commit until it has heard the announcement, and a writer does not start
//! loading meanwhile.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::thread;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc;

use crate::Database;

/// While this lives, writers wait, each for up to [`Announcing::LONGEST`].
#[derive(Debug)]
pub struct Announcing(#[allow(dead_code, reason = "closing the file frees the lock")] Option<File>);

impl Announcing {
    /// After this long, the writer of the last commit is taken to have died.
    pub const LONGEST: Duration = Duration::from_secs(1);

    /// Takes the lock, which any number may hold. Without it, commits are only more likely to meet the fault.
    pub fn begin(database: &Database) -> Self {
        let file = open(database);
        Self(file.filter(|file| fcntl(file, FcntlArg::F_OFD_SETLK(&whole_file(libc::F_RDLCK))).is_ok()))
    }

    pub(super) fn wait_for_the_end(database: &Database) {
        let Some(file) = open(database) else { return };
        let started = Instant::now();
        while started.elapsed() < Self::LONGEST {
            let mut lock = whole_file(libc::F_WRLCK);
            if fcntl(&file, FcntlArg::F_OFD_GETLK(&mut lock)).is_err() || i32::from(lock.l_type) == libc::F_UNLCK {
                return;
            }
            thread::sleep(Duration::from_micros(200));
        }
    }
}

fn open(database: &Database) -> Option<File> {
    let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
    File::options().read(true).custom_flags(flags.bits()).open(database.lock_file()).ok()
}

fn whole_file(kind: i32) -> libc::flock {
    libc::flock { l_type: kind as _, l_whence: libc::SEEK_SET as _, l_start: 0, l_len: 0, l_pid: 0 }
}
