//! `nestor datastore-helper`, which sysrepo's plugin starts in programs such as sysrepocfg.

use std::io;
use std::path::Path;

use anyhow::Result;

pub fn run(repository: &Path) -> Result<()> {
    Ok(nestor_storage::serve_helper(repository, io::stdin().lock(), io::stdout().lock())?)
}
