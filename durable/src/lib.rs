//! Replaces a file whole or not at all, even across a power cut.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// Has `fill` write a draft beside `path`, syncs it, and puts it in that place. The file has `mode`, less the umask,
/// and is returned open so that more can be added.
pub fn replace_file(path: &Path, mode: u32, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<File> {
    if path.metadata().is_ok_and(|present| !present.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let draft = tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder)?;
    fill(draft.as_file())?;
    draft.as_file().sync_all()?;
    let file = draft.persist(path)?;
    File::open(folder)?.sync_all()?;
    Ok(file)
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::io::Write;

    use super::*;

    #[test]
    fn a_failure_leaves_the_old_file_and_no_draft() -> io::Result<()> {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("file");
        replace_file(&path, 0o600, |mut file| file.write_all(b"old"))?.write_all(b" and more")?;
        let failing = |mut file: &File| file.write_all(b"new").and(Err(io::ErrorKind::StorageFull.into()));
        assert!(replace_file(&path, 0o600, failing).is_err());
        assert_eq!(fs::read_to_string(&path)?, "old and more");
        assert_eq!((fs::read_dir(folder.path())?.count(), path.metadata()?.permissions().mode() & 0o777), (1, 0o600));
        Ok(())
    }
}
