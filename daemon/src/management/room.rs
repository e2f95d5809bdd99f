//! Refuses a write to startup for which the disk has no room. For the users and the access rules, sysrepo would empty
//! the file first, and fail afterwards.

use std::path::Path;

use nestor_datastore::Refusal;
use nix::sys::statvfs::statvfs;
use nix::unistd::geteuid;

/// Enough for the old and the new file of some thousands of users and rules.
const NEEDED: u64 = 4 << 20;

pub fn require(repository: &Path) -> Result<(), Refusal> {
    // If the file system does not say, it gets the benefit of the doubt.
    let Some(disk) = statvfs(repository).ok().filter(|disk| disk.blocks() > 0) else { return Ok(()) };
    let blocks = if geteuid().is_root() { disk.blocks_free() } else { disk.blocks_available() };
    let free = blocks.saturating_mul(disk.fragment_size());
    if free >= NEEDED {
        return Ok(());
    }
    let message =
        format!("saving takes {} KiB in {}, which has {} KiB free", NEEDED >> 10, repository.display(), free >> 10);
    Err(Refusal::new(message).tagged("resource-denied"))
}
