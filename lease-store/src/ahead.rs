//! A small ring beside the lease file, to which rows are synced before they are appended to it.
//!
//! Syncing a file that grows also syncs its size, and so takes twice as long as overwriting blocks that exist. The
//! lease file itself is synced once for each lap of the ring. Only a power cut can leave it behind the ring.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::file::{beside, sync_folder};

pub const SUFFIX: &str = "wal";
const SIZE: usize = 2 << 20;
/// It grows by this much at a time, so that its first lap is nearly as quick as the others.
const GROWTH: usize = 128 << 10;
/// Direct writes must be aligned to this, in memory and on disk.
const BLOCK: usize = 4096;
/// A record starts with a checksum of the rest, the boot, the lease file's inode, the rows' place in it, and their length.
const HEAD: usize = 4 + 4 + 8 + 8 + 8;

#[derive(Debug)]
pub struct Ring {
    path: PathBuf,
    file: File,
    boot: u32,
    position: usize,
    length: usize,
    buffer: Vec<u8>,
}

/// Stands for the present run of the kernel.
pub fn boot() -> Option<u32> {
    fs::read("/proc/sys/kernel/random/boot_id").ok().map(|id| crc32fast::hash(&id))
}

impl Ring {
    /// An empty one. Not every file system can have it.
    pub fn create(lease_file: &Path, boot: u32) -> io::Result<Self> {
        let (path, mut options) = (beside(lease_file, SUFFIX), OpenOptions::new());
        options.write(true).create(true).truncate(true).mode(0o640);
        let file = options.custom_flags(libc::O_DIRECT | libc::O_DSYNC | libc::O_NOFOLLOW).open(&path);
        let file = file.inspect_err(|_| drop(fs::remove_file(&path)))?;
        sync_folder(&path)?;
        Ok(Self { path, file, boot, position: 0, length: 0, buffer: Vec::new() })
    }

    /// Whether the lease file has rows that are safe only here.
    pub fn is_ahead(&self) -> bool {
        self.position > 0
    }

    /// Syncs rows that will go to `offset`, and says whether it could. If not, the lease file must be synced.
    pub fn put(&mut self, inode: u64, offset: u64, rows: &[u8]) -> bool {
        let size = (HEAD + rows.len()).next_multiple_of(BLOCK);
        if self.position + size > SIZE {
            return false;
        }
        let end = self.position + size;
        let end = if end > self.length { end.next_multiple_of(GROWTH) } else { end };
        self.buffer.clear();
        self.buffer.resize(end - self.position + BLOCK, 0);
        let start = self.buffer.as_ptr().addr().wrapping_neg() % BLOCK;
        let record = &mut self.buffer[start..][..end - self.position];
        record[4..8].copy_from_slice(&self.boot.to_le_bytes());
        record[8..HEAD].copy_from_slice([inode, offset, rows.len() as u64].map(u64::to_le_bytes).as_flattened());
        record[HEAD..][..rows.len()].copy_from_slice(rows);
        let sum = crc32fast::hash(&record[4..HEAD + rows.len()]);
        record[..4].copy_from_slice(&sum.to_le_bytes());
        let is_safe = self.file.write_all_at(record, self.position as u64).is_ok();
        (self.position, self.length) = (self.position + size, self.length.max(end));
        is_safe
    }

    /// Starts the next lap, once the lease file has been synced.
    pub fn rewind(&mut self) {
        self.position = 0;
    }

    /// Likewise, when there will be no next lap.
    pub fn remove(self) {
        let _ = fs::remove_file(self.path);
    }
}

/// Gives the lease file what a power cut took from it. It is left alone if it has been changed or replaced since.
pub fn recover(path: &Path, lease_file: &File, boot: Option<u32>) -> io::Result<()> {
    let ring = match fs::metadata(beside(path, SUFFIX)) {
        Ok(it) if it.is_file() && it.len() <= SIZE as u64 => fs::read(beside(path, SUFFIX))?,
        _ => return Ok(()),
    };
    let metadata = lease_file.metadata()?;
    let (mut rest, mut start, mut rows) = (&ring[..], None, Vec::new());
    while let Some((written_in, inode, offset, piece)) = record(rest) {
        let follows = offset.checked_sub(*start.get_or_insert(offset)) == Some(rows.len() as u64);
        // Within one boot, all that was appended is still there.
        if Some(written_in) == boot || inode != metadata.ino() || !follows {
            break;
        }
        rows.extend_from_slice(piece);
        rest = rest.get((HEAD + piece.len()).next_multiple_of(BLOCK)..).unwrap_or_default();
    }
    let Some((start, present)) = start.and_then(|start| Some((start, metadata.len().checked_sub(start)?))) else {
        return Ok(());
    };
    let mut kept = vec![0; rows.len().min(present.try_into().unwrap_or(usize::MAX))];
    lease_file.read_exact_at(&mut kept, start)?;
    // Some file systems leave zeros where a block was not written.
    if kept.iter().zip(&rows).all(|(kept, row)| kept == row || *kept == 0) {
        lease_file.write_all_at(&rows, start)?;
    }
    lease_file.sync_data()
}

fn record(bytes: &[u8]) -> Option<(u32, u64, u64, &[u8])> {
    let word = |at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
    let long = |at: usize| Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
    let summed = bytes.get(4..HEAD.checked_add(long(24)?.try_into().ok()?)?)?;
    (crc32fast::hash(summed) == word(0)?).then_some((word(4)?, long(8)?, long(16)?, &summed[HEAD - 4..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    const WHOLE: &[u8] = b"header\nfirst\nsecond\n";

    /// What a lease file that holds `left` becomes, beside a ring from boot 1 that `damage` has been at.
    fn recovered(left: &[u8], boot: u32, damage: impl Fn(&mut Vec<u8>)) -> Vec<u8> {
        let folder = tempfile::tempdir_in(env!("CARGO_MANIFEST_DIR")).expect("a folder");
        let path = folder.path().join("leases.csv");
        fs::write(&path, left).expect("a file");
        let file = OpenOptions::new().read(true).write(true).open(&path).expect("the file");
        let (mut ring, inode) = (Ring::create(&path, 1).expect("a ring"), file.metadata().expect("its inode").ino());
        assert!((0..3).all(|lap| ring.put(inode, lap, b"x")));
        ring.rewind();
        assert!(ring.put(inode, 7, b"first\n") && ring.put(inode, 13, b"second\n"));
        let mut bytes = fs::read(&ring.path).expect("the ring");
        damage(&mut bytes);
        fs::write(&ring.path, bytes).expect("the ring");
        recover(&path, &file, Some(boot)).expect("recovery");
        fs::read(path).expect("the file")
    }

    #[test]
    fn what_a_power_cut_took_comes_back() {
        for length in 7..=WHOLE.len() {
            assert_eq!(recovered(&WHOLE[..length], 2, |_| {}), WHOLE);
        }
        assert_eq!(recovered(b"header\n\0\0\0\0\0\0sec", 2, |_| {}), WHOLE);
    }

    #[test]
    fn a_torn_record_is_left_out() {
        for length in BLOCK..BLOCK + HEAD + 7 {
            assert_eq!(recovered(b"header\n", 2, |ring| ring.truncate(length)), b"header\nfirst\n");
        }
        assert_eq!(recovered(b"header\n", 2, |ring| ring[BLOCK + HEAD] ^= 1), b"header\nfirst\n");
    }

    #[test]
    fn a_file_that_somebody_changed_is_left_alone() {
        for (left, boot) in [(&b"header\n"[..], 1), (b"head", 2), (b"header\nother\n", 2)] {
            assert_eq!(recovered(left, boot, |_| {}), left);
        }
    }
}
