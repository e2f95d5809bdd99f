//! A lease file's content at one moment, taken without a lock and without changing the file.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nestor_dhcp_core::Family;

use crate::file::{COMPACTED, COMPLETED, SET_ASIDE, beside};
use crate::load::{Contents, LoadError};

/// A compaction renames files a few times, and compactions are at least a second apart.
const MOST_TRIES: usize = 20;

impl<F: Family> Contents<F> {
    /// Reads the lease file at `path` and those beside it, which a server may be writing and compacting meanwhile.
    /// `None` if there are no such files.
    pub fn snapshot(path: &Path) -> Result<Option<Self>, LoadError> {
        let names = [beside(path, COMPLETED), beside(path, COMPACTED), beside(path, SET_ASIDE), path.to_owned()];
        for _ in 0..MOST_TRIES {
            let mut files = open_all(&names)?;
            // Open files keep their rows under any name. If no name has moved since, they belong together.
            if identities(&files) != identities(&open_all(&names)?) {
                continue;
            }
            if files[0].is_some() {
                files[1..3].fill_with(|| None);
            }
            let mut contents = None;
            for (name, file) in names.iter().zip(files).filter_map(|(name, file)| Some((name, file?))) {
                let length = file.metadata().map_err(LoadError::at(name))?.len();
                contents.get_or_insert_with(Self::empty).read(name, file.take(length), None)?;
            }
            return Ok(contents);
        }
        Err(LoadError::at(path)(io::Error::other("it is being replaced all the time")))
    }
}

fn open_all(names: &[PathBuf]) -> Result<Vec<Option<File>>, LoadError> {
    let open = |name: &PathBuf| match File::open(name) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        opened => opened.map(Some).map_err(LoadError::at(name)),
    };
    names.iter().map(open).collect()
}

fn identities(files: &[Option<File>]) -> Vec<Option<u64>> {
    files.iter().map(|file| Some(file.as_ref()?.metadata().ok()?.ino())).collect()
}
