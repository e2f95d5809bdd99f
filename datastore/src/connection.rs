//! A connection to a repository, and its schema.

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::ptr;
use std::sync::Arc;

use nestor_storage::Storage;
use yang5::context::Context;
use yang5::utils::Binding;

use crate::error::check;
use crate::{Repository, Result, ffi, log, plugin};

/// A connection to sysrepo. Clones share it, and it closes with the last clone, session or subscription.
#[derive(Clone, Debug)]
pub struct Connection(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    raw: *mut ffi::Connection,
    path: PathBuf,
}

// SAFETY: a sysrepo connection does its own locking, and belongs to no thread.
unsafe impl Send for Inner {}
// SAFETY: as for Send.
unsafe impl Sync for Inner {}

impl Connection {
    /// Connects, and sets the repository up if it is new.
    ///
    /// A process can use only one repository. The first call puts a private one's location in the environment, so make
    /// it before starting threads that call C libraries.
    pub fn open(repository: &Repository) -> Result<Self> {
        log::redirect();
        let path = repository.select()?;
        plugin::attach(&path);
        let mut raw = ptr::null_mut();
        // SAFETY: `raw` is an out-parameter.
        check(|| unsafe { ffi::sr_connect(0, &mut raw) })
            .map_err(|error| error.while_doing(format_args!("open the datastore in {}", path.display())))?;
        Ok(Self(Arc::new(Inner { raw, path })))
    }

    /// The schema of the installed modules. Nobody can install or upgrade a module while it is held.
    pub fn schema(&self) -> Result<Schema> {
        let mut raw = ptr::null();
        check(|| {
            // SAFETY: the connection is live.
            raw = unsafe { ffi::sr_acquire_context(self.raw()) };
            if raw.is_null() { ffi::ERR_OPERATION_FAILED } else { ffi::OK }
        })?;
        // SAFETY: the context stays until it is released, and ManuallyDrop keeps yang5 from destroying it.
        let context = ManuallyDrop::new(unsafe { Context::from_raw(&(), raw.cast_mut()) });
        Ok(Schema { context, raw, connection: self.clone() })
    }

    /// The repository's folder. Its subfolder `yang` has the source of every installed module and import.
    pub fn repository_path(&self) -> &Path {
        &self.0.path
    }

    /// Where the data of Nestor's modules and the history of commits are kept.
    pub fn storage(&self) -> &'static Storage {
        plugin::attach(&self.0.path)
    }

    pub(crate) fn raw(&self) -> *mut ffi::Connection {
        self.0.raw
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        // SAFETY: every session, schema and subscription holds a clone, so none is left.
        unsafe { ffi::sr_disconnect(self.raw) };
    }
}

/// sysrepo's libyang context, under a read lock. Trees for the datastore are built in it.
#[derive(Debug)]
pub struct Schema {
    context: ManuallyDrop<Context>,
    raw: *const yang5::ffi::ly_ctx,
    connection: Connection,
}

impl Schema {
    /// The connection that it is of.
    pub fn connection(&self) -> &Connection {
        &self.connection
    }

    pub(crate) fn raw(&self) -> *const yang5::ffi::ly_ctx {
        self.raw
    }
}

impl Deref for Schema {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.context
    }
}

impl Drop for Schema {
    fn drop(&mut self) {
        // SAFETY: pairs with the acquisition in `Connection::schema`. Trees borrow `self`, so they are gone.
        unsafe { ffi::sr_release_context(self.connection.raw()) };
    }
}
