//! What lines are written to: a stream, a file that rotates, or syslog. Any call here may block.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};

use chrono::{DateTime, Local};
use nestor_dhcp_core::config::loggers::{Target, Verbosity};

use super::record::Record;

const SYSLOG: &str = "/dev/log";
/// A datagram that is too long is not delivered at all.
const LONGEST_DATAGRAM: usize = 32 << 10;
/// As in Kea, a smaller `maxsize` turns rotation off.
const SMALLEST_ROTATED: u64 = 204_800;

#[derive(Clone, Copy)]
pub struct Rotation {
    pub max_size: u64,
    pub max_versions: u32,
}

impl Default for Rotation {
    fn default() -> Self {
        Self { max_size: 10_240_000, max_versions: 1 }
    }
}

pub enum Device {
    /// `None` if the process was started without it.
    Stream(Option<File>),
    File {
        file: File,
        path: PathBuf,
        size: u64,
    },
    Syslog {
        socket: UnixDatagram,
        facility: u8,
        tag: String,
    },
}

impl Device {
    /// `program` is the name that syslog shows.
    pub fn open(target: &Target, program: &str) -> io::Result<Self> {
        Ok(match target {
            Target::Stdout => Self::standard(io::stdout().as_fd()),
            Target::Stderr => Self::standard(io::stderr().as_fd()),
            Target::Syslog { facility, tag } => {
                let tag = format!("{}[{}]", tag.as_deref().unwrap_or(program), std::process::id());
                Self::Syslog { socket: UnixDatagram::unbound()?, facility: *facility, tag }
            }
            Target::File(path) => match open_file(path)? {
                file if file.metadata()?.is_file() => Self::File { file, path: path.clone(), size: 0 },
                other => Self::Stream(Some(other)),
            },
        })
    }

    /// Uses a copy of the descriptor, since a write that blocks must not hold the lock that `eprintln!` takes.
    pub fn standard(stream: BorrowedFd<'_>) -> Self {
        Self::Stream(stream.try_clone_to_owned().ok().map(File::from))
    }

    /// Catches up with what others have done to the file, such as moving it away or emptying it.
    pub fn refresh(&mut self) {
        let Self::File { file, path, size } = self else { return };
        let identity = |found: io::Result<fs::Metadata>| found.ok().map(|it| (it.dev(), it.ino()));
        if identity(fs::metadata(&path)) != identity(file.metadata())
            && let Ok(new) = open_file(path)
        {
            *file = new;
        }
        *size = file.metadata().map_or(0, |it| it.len());
    }

    /// How many bytes it likes in one write. A write ends with the first line that reaches this.
    pub fn appetite(&self, rotation: Rotation) -> usize {
        match self {
            Self::Syslog { .. } => 0,
            // Short writes to a pipe do not mix with those of other writers.
            Self::Stream(_) => libc::PIPE_BUF / 2,
            Self::File { size, .. } if rotation.max_size >= SMALLEST_ROTATED => {
                rotation.max_size.saturating_sub(*size).min(64 << 10) as usize
            }
            Self::File { .. } => 64 << 10,
        }
    }

    /// Writes whole lines, of which `last` made the last.
    pub fn write(&mut self, lines: &str, last: &Record, rotation: Rotation) -> io::Result<()> {
        match self {
            Self::Stream(stream) => stream.as_mut().ok_or(io::ErrorKind::NotFound)?.write_all(lines.as_bytes()),
            Self::File { file, path, size } => {
                if let Err(error) = file.write_all(lines.as_bytes()) {
                    // Or the next line would be joined to half of this one.
                    let _ = file.set_len(*size);
                    return Err(error);
                }
                *size += lines.len() as u64;
                // If it cannot be rotated, the file grows and loses nothing.
                if (SMALLEST_ROTATED..=*size).contains(&rotation.max_size) {
                    let _ = rotate(path, rotation.max_versions);
                    self.refresh();
                }
                Ok(())
            }
            Self::Syslog { socket, facility, tag } => {
                let priority = *facility * 8 + syslog_severity(last.verbosity);
                let time = DateTime::<Local>::from(last.time).format("%b %e %H:%M:%S");
                let datagram = format!("<{priority}>{time} {tag}: {}", lines.trim_end_matches('\n'));
                socket.send_to(&datagram.as_bytes()[..datagram.len().min(LONGEST_DATAGRAM)], SYSLOG).map(drop)
            }
        }
    }
}

fn open_file(path: &Path) -> io::Result<File> {
    // Opened only for writing, a FIFO would make this wait for a reader.
    let is_fifo = fs::metadata(path).is_ok_and(|it| it.file_type().is_fifo());
    OpenOptions::new().read(is_fifo).append(true).create(true).mode(0o640).custom_flags(libc::O_NOCTTY).open(path)
}

fn rotate(path: &Path, max_versions: u32) -> io::Result<()> {
    let version = |number: u32| {
        let mut name = path.as_os_str().to_owned();
        name.push(format!(".{number}"));
        PathBuf::from(name)
    };
    let last = (1..max_versions).find(|&number| !version(number).exists()).unwrap_or(max_versions);
    (1..last).rev().try_for_each(|number| fs::rename(version(number), version(number + 1)))?;
    fs::rename(path, version(1))
}

/// RFC 5424 section 6.2.1.
fn syslog_severity(verbosity: Verbosity) -> u8 {
    match verbosity {
        Verbosity::None | Verbosity::Fatal => 2,
        Verbosity::Error => 3,
        Verbosity::Warn => 4,
        Verbosity::Info => 6,
        Verbosity::Debug(_) => 7,
    }
}
