//! The lease file reader. The first piece is the file, and any others are those that compaction leaves beside it.

use std::fs;
use std::path::Path;

use nestor_dhcp_core::{Family, V4, V6};
use nestor_lease_store::{LeaseFile, LoadError};

use crate::{Target, pieces};

/// Lease files of both families.
pub const LEASE_FILE: Target = Target { name: "lease_file", check, seeds, words: WORDS };

const WORDS: &[&[u8]] =
    &[pieces::MARK, b",", b",0", b"\n", b"\r\n", b"\"", b"&#x", b"&#x2c", b"\xef\xbb\xbf", b"4294967295", b"128"];
const NAMES: [&str; 4] = ["leases", "leases.1", "leases.2", "leases.completed"];

fn seeds() -> Vec<Vec<u8>> {
    let files = [
        include_str!("../seeds/leases4.csv"),
        include_str!("../seeds/leases4-old.csv"),
        include_str!("../seeds/leases6.csv"),
        include_str!("../seeds/leases6-old.csv"),
    ];
    let [four, old_four, six, old_six] = files;
    let sets = [pieces::join(&[&four[..four.len() - 9], old_four, four]), pieces::join(&[old_six, "", "", six])];
    files.map(Vec::from).into_iter().chain(sets).collect()
}

fn check(input: &[u8]) -> bool {
    // Each opening syncs, which costs nothing in memory.
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    for (name, bytes) in NAMES.iter().zip(pieces::split(input)) {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let path = folder.path().join(NAMES[0]);
    check_family::<V4>(&path) || check_family::<V6>(&path)
}

/// Neither the repairs made on opening nor a compaction may change the leases.
fn check_family<F: Family>(path: &Path) -> bool {
    let before = fs::read(path).unwrap();
    let first = match LeaseFile::open::<F>(path, None) {
        Ok((_, contents)) => contents,
        Err(error) => {
            assert!(matches!(error, LoadError::Header(_)), "{error}");
            assert_eq!(fs::read(path).unwrap(), before, "a refused file was changed");
            return false;
        }
    };
    let (mut file, repaired) = LeaseFile::open::<F>(path, None).unwrap();
    assert_eq!(repaired.leases, first.leases);

    let mut compaction = file.start_compaction().unwrap();
    compaction.add(&repaired.leases.into_values().collect::<Vec<_>>()).unwrap();
    compaction.finish().unwrap();
    drop(file);
    let (_, compacted) = LeaseFile::open::<F>(path, None).unwrap();
    assert!(compacted.bad_rows.iter().all(|row| row.path == path), "{:?}", compacted.bad_rows);
    assert_eq!(compacted.leases, first.leases);
    !first.leases.is_empty()
}
