//! The open lease file: appending to it, and compacting it.

use std::borrow::Borrow;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nestor_dhcp_core::{Family, Lease, LeaseChange};

use crate::ahead::{self, Ring};
use crate::load::{Contents, LoadError, fields, trimmed};
use crate::row::{header, write_row};

/// The rows that were set aside for the compaction under way.
pub(crate) const SET_ASIDE: &str = "1";
/// The result of the last compaction.
pub(crate) const COMPACTED: &str = "2";
/// A result that is being written.
const OUTPUT: &str = "output";
/// A whole result, which stands for the two files that it is about to replace.
pub(crate) const COMPLETED: &str = "completed";

/// A lease file that this process alone writes to.
#[derive(Debug)]
pub struct LeaseFile {
    path: PathBuf,
    header: &'static str,
    file: File,
    inode: u64,
    ring: Option<Ring>,
    /// The last rows, which are safe only in the ring.
    lap: Vec<u8>,
    /// Some rows were written with no sync of either kind.
    is_lax: bool,
    /// Where the last whole row ends.
    length: u64,
    /// A failed write may have left bytes past `length`.
    torn: bool,
}

impl LeaseFile {
    /// Opens or makes the file, and loads it as Kea would. A file of another release gets our header.
    pub fn open<F: Family>(path: &Path, max_row_errors: Option<u32>) -> Result<(Self, Contents<F>), LoadError> {
        let failed = LoadError::at(path);
        let file = open(path).map_err(&failed)?;
        let metadata = file.metadata().map_err(&failed)?;
        if !metadata.is_file() {
            return Err(failed(io::Error::other("it is not a regular file")));
        }
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => LoadError::InUse(path.to_owned()),
            TryLockError::Error(error) => failed(error),
        })?;
        ahead::recover(path, &file, ahead::boot()).map_err(&failed)?;
        let mut contents = Contents::empty();
        if !contents.read_if_present(&beside(path, COMPLETED), max_row_errors)? {
            contents.read_if_present(&beside(path, COMPACTED), max_row_errors)?;
            contents.read_if_present(&beside(path, SET_ASIDE), max_row_errors)?;
        }
        let layout = contents.read(path, &file, max_row_errors)?;

        let (inode, length, header) = (metadata.ino(), layout.length, header::<F>());
        let mut this = Self {
            path: path.to_owned(),
            header,
            file,
            inode,
            ring: None,
            lap: Vec::new(),
            is_lax: false,
            length,
            torn: true,
        };
        match layout.columns {
            0 => {
                this.length = 0;
                this.append(format!("{}\n", this.header).as_bytes()).and_then(|()| sync_folder(path))
            }
            columns if columns != this.header.split(',').count() => this.change_format(columns),
            _ => this.append(if layout.unterminated { b"\n" } else { b"" }),
        }
        .map_err(failed)?;
        this.ring = ahead::boot().and_then(|boot| Ring::create(path, boot).ok());
        Ok((this, contents))
    }

    /// Whether the last server to have this file was cut short, so that opening it may add rows to it.
    pub fn was_left_open(path: &Path) -> bool {
        beside(path, ahead::SUFFIX).exists()
    }

    /// Where the file is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Adds whole rows, and returns once they are on disk. After an error, none of them counts as written.
    pub fn append(&mut self, rows: &[u8]) -> io::Result<()> {
        self.write(rows, true)
    }

    /// A handle by which another thread can sync what has been written.
    pub fn handle(&self) -> io::Result<File> {
        self.file.try_clone()
    }

    /// As [`Self::append`]. Unless it `syncs`, the rows outlast the process but not yet a power cut.
    pub fn write(&mut self, rows: &[u8], syncs: bool) -> io::Result<()> {
        if self.torn {
            self.file.set_len(self.length)?;
            // After a failed sync, Linux takes the pages for written.
            self.file.write_all_at(&self.lap, self.length - self.lap.len() as u64)?;
        }
        let may_use_ring = syncs && !rows.is_empty() && !self.torn && !self.is_lax;
        let is_safe = may_use_ring && self.ring.as_mut().is_some_and(|ring| ring.put(self.inode, self.length, rows));
        self.torn = true;
        self.file.write_all_at(rows, self.length)?;
        if is_safe {
            self.lap.extend_from_slice(rows);
        } else if syncs || self.ring.as_ref().is_some_and(Ring::is_ahead) {
            self.file.sync_data()?;
            self.lap.clear();
            self.ring.iter_mut().for_each(Ring::rewind);
        }
        self.is_lax = !syncs;
        self.length += rows.len() as u64;
        self.torn = false;
        Ok(())
    }

    /// Starts a compaction by setting the rows so far aside. Appending goes on meanwhile.
    pub fn start_compaction(&mut self) -> io::Result<Compaction> {
        // While a completed file is there, loading passes over rows that were set aside.
        install_completed(&self.path)?;
        // Rows that an interrupted compaction set aside are still needed, and this one covers them too.
        if !beside(&self.path, SET_ASIDE).try_exists()? {
            let (fresh, temporary) = self.successor(|_| Ok(()))?;
            self.append(&[])?;
            // A link, not a rename, so that there is always a file under the name, and it is always locked.
            fs::hard_link(&self.path, beside(&self.path, SET_ASIDE))
                .or_else(|_| fs::rename(&self.path, beside(&self.path, SET_ASIDE)))?;
            self.replace_with(fresh, &temporary)?;
        }
        let mut output = BufWriter::new(create(&beside(&self.path, OUTPUT))?);
        writeln!(output, "{}", self.header)?;
        Ok(Compaction { path: self.path.clone(), output, rows: Vec::new() })
    }

    /// Rewrites a file whose header has `columns` columns. A row too short for that header stays too short.
    fn change_format(&mut self, columns: usize) -> io::Result<()> {
        let default = |column| if matches!(column, "state" | "pool_id") { ",0" } else { "," };
        let defaults: Vec<_> = self.header.split(',').map(default).collect();
        let old = BufReader::new(io::Read::take(File::open(&self.path)?, self.length));
        let (file, temporary) = self.successor(|output| {
            let rows = old.split(b'\n').filter(|row| !row.as_ref().is_ok_and(|row| trimmed(row).is_empty()));
            for row in rows.skip(1) {
                let row = row?;
                let count = fields(&row).count();
                let padding = defaults.get(count..).filter(|_| count >= columns).unwrap_or_default();
                output.write_all(trimmed(&row))?;
                writeln!(output, "{}", padding.concat())?;
            }
            Ok(())
        })?;
        self.replace_with(file, &temporary)
    }

    /// A locked and synced file with a header and `rows`, ready to take this one's name.
    fn successor(&self, rows: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<(File, PathBuf)> {
        let path = beside(&self.path, "new");
        let mut output = BufWriter::new(create(&path)?);
        writeln!(output, "{}", self.header)?;
        rows(&mut output)?;
        let file = output.into_inner()?;
        file.set_permissions(self.file.metadata()?.permissions())?;
        file.try_lock()?;
        file.sync_data()?;
        Ok((file, path))
    }

    fn replace_with(&mut self, file: File, temporary: &Path) -> io::Result<()> {
        let metadata = file.metadata()?;
        fs::rename(temporary, &self.path)?;
        (self.file, self.inode, self.length, self.torn) = (file, metadata.ino(), metadata.len(), false);
        sync_folder(&self.path)
    }
}

impl Drop for LeaseFile {
    fn drop(&mut self) {
        if self.ring.is_some() && self.append(&[]).is_ok() {
            self.ring.take().into_iter().for_each(Ring::remove);
        }
    }
}

/// Writes a whole lease file.
pub fn write_file<F: Family>(
    mut out: impl Write,
    leases: impl Iterator<Item = impl Borrow<Lease<F>>>,
) -> io::Result<()> {
    writeln!(out, "{}", header::<F>())?;
    let mut row = Vec::new();
    for lease in leases {
        row.clear();
        write_row(&mut row, LeaseChange::Stored(lease.borrow()));
        out.write_all(&row)?;
    }
    out.flush()
}

/// A compaction under way. It must be given every live lease; dropping it unfinished loses nothing.
#[derive(Debug)]
pub struct Compaction {
    path: PathBuf,
    output: BufWriter<File>,
    rows: Vec<u8>,
}

impl Compaction {
    /// Writes some of the leases.
    pub fn add<F: Family>(&mut self, leases: &[Lease<F>]) -> io::Result<()> {
        self.rows.clear();
        leases.iter().for_each(|lease| write_row(&mut self.rows, LeaseChange::Stored(lease)));
        self.output.write_all(&self.rows)
    }

    /// Puts the result in the place of the older files.
    pub fn finish(self) -> io::Result<()> {
        self.output.into_inner()?.sync_data()?;
        fs::rename(beside(&self.path, OUTPUT), beside(&self.path, COMPLETED))?;
        sync_folder(&self.path)?;
        install_completed(&self.path)
    }
}

fn install_completed(path: &Path) -> io::Result<()> {
    if !beside(path, COMPLETED).try_exists()? {
        return Ok(());
    }
    match fs::remove_file(beside(path, SET_ASIDE)) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        _ => sync_folder(path)?,
    }
    fs::rename(beside(path, COMPLETED), beside(path, COMPACTED))?;
    sync_folder(path)
}

pub(crate) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{suffix}"));
    name.into()
}

fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create(true).truncate(false).mode(0o640).open(path)
}

fn create(path: &Path) -> io::Result<File> {
    open(path).and_then(|file| file.set_len(0).map(|()| file))
}

pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")))?.sync_all()
}
