//! File operations in folders that every member of the group `sysrepo` can write. None follows a link.

use std::collections::BTreeSet;
use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// Who may use a file.
#[derive(Clone, Copy)]
pub(super) struct Access {
    owner: u32,
    group: u32,
    mode: u32,
}

impl Access {
    /// That of this file. That of a folder is given as it suits the files in it.
    pub fn of(path: &Path) -> Result<Self> {
        let metadata = path.metadata().map_err(Error::file(path))?;
        Ok(Self { owner: metadata.uid(), group: metadata.gid(), mode: metadata.mode() & 0o666 })
    }
}

pub(super) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub(super) fn open(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)
}

/// Gives `None` if there is no such file.
pub(super) fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    let mut file = match open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file.map_err(Error::file(path))?,
    };
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(Error::file(path))?;
    Ok(Some(bytes))
}

/// As [`read`], for text.
pub(super) fn read_text(path: &Path) -> Result<Option<String>> {
    Ok(read(path)?.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}

/// Replaces a file whole or not at all. The draft has a fixed name, so that the next attempt clears one that is left.
pub(super) fn put(path: &Path, text: &str, access: Access) -> Result<()> {
    let draft = with_suffix(path, ".nestor-draft");
    remove(&draft)?;
    write_new(&draft, text, access).map_err(Error::file(&draft))?;
    fs::rename(&draft, path).map_err(Error::file(path))?;
    sync_folder(path.parent().unwrap_or(path))
}

fn write_new(path: &Path, text: &str, access: Access) -> io::Result<()> {
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    // Only root can give a file away. Anybody else keeps it, and the group's rights do for the former owner.
    if fchown(&file, Some(access.owner), Some(access.group)).is_err() {
        let _ = fchown(&file, None, Some(access.group));
    }
    file.set_permissions(Permissions::from_mode(access.mode))?;
    file.write_all(text.as_bytes())?;
    file.sync_all()
}

pub(super) fn sync_folder(folder: &Path) -> Result<()> {
    File::open(folder).and_then(|open| open.sync_all()).map_err(Error::file(folder))
}

/// A file that is missing already is no error.
pub(super) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::file(path)(error)),
        _ => Ok(()),
    }
}

/// The names of the plain files in a folder, which may be missing.
pub(super) fn names_in(folder: &Path) -> Result<BTreeSet<String>> {
    let entries = match folder.read_dir() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeSet::new()),
        entries => entries.map_err(Error::file(folder))?,
    };
    let mut names = BTreeSet::new();
    for entry in entries {
        let entry = entry.map_err(Error::file(folder))?;
        if entry.file_type().is_ok_and(|kind| kind.is_file()) {
            names.extend(entry.file_name().into_string());
        }
    }
    Ok(names)
}
