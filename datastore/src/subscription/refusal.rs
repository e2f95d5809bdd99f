//! How a handler says no.

use std::ffi::{CString, c_int};
use std::panic::{self, AssertUnwindSafe};
use std::{fmt, ptr};

use crate::text::or_null;
use crate::{Error, ffi};

/// A handler's veto of a commit, or its failure to run an RPC or to provide state.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Refusal {
    message: String,
    path: Option<String>,
    tag: &'static str,
}

impl Refusal {
    /// A refusal with the NETCONF tag `operation-failed`.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), path: None, tag: "operation-failed" }
    }

    /// Names the offending node, with module names as prefixes.
    pub fn at(self, path: impl Into<String>) -> Self {
        Self { path: Some(path.into()), ..self }
    }

    /// The offending node, if one is named.
    pub fn path(&self) -> Option<&str> {
        self.path.as_deref()
    }

    /// Adds the message of another, on a line of its own.
    pub fn followed_by(self, other: &Self) -> Self {
        Self { message: format!("{}\n{other}", self.message), ..self }
    }

    /// Sets another `error-tag` of RFC 6241 appendix A, such as `invalid-value`.
    pub fn tagged(self, tag: &'static str) -> Self {
        Self { tag, ..self }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) if !self.message.contains(path) => write!(f, "{} (at {path})", self.message),
            _ => f.write_str(&self.message),
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { path: error.path, ..Self::new(error.message) }
    }
}

impl From<nestor_storage::Error> for Refusal {
    fn from(error: nestor_storage::Error) -> Self {
        Error::from(error).into()
    }
}

impl From<Refusal> for nestor_storage::Error {
    fn from(refusal: Refusal) -> Self {
        let message = refusal.to_string();
        Self::Vetoed(nestor_storage::Veto { message, path: refusal.path, tag: refusal.tag.to_owned() })
    }
}

impl From<yang5::Error> for Refusal {
    fn from(error: yang5::Error) -> Self {
        Error::from(error).into()
    }
}

/// Runs a handler, and turns its panic into a refusal.
pub(crate) fn shielded<T>(handler: impl FnOnce() -> Result<T, Refusal>) -> Result<T, Refusal> {
    panic::catch_unwind(AssertUnwindSafe(handler))
        .unwrap_or_else(|_| Err(Refusal::new("internal error in the server; see its log")))
}

/// Runs a handler for a callback, and returns the callback's result.
///
/// # Safety
/// `event` is the session that sysrepo passed to that callback.
pub(crate) unsafe fn answer(event: *mut ffi::Session, handler: impl FnOnce() -> Result<c_int, Refusal>) -> c_int {
    shielded(handler).unwrap_or_else(|refusal| {
        let text = |text: &str| CString::new(text.replace('\0', "\\0")).unwrap_or_default();
        // sysrepocfg prints only the message, so the path goes there as well.
        let (message, tag, path) = (text(&refusal.to_string()), text(refusal.tag), refusal.path.as_deref().map(text));
        // SAFETY: the caller's promise; sysrepo copies the strings.
        unsafe {
            ffi::sr_session_set_netconf_error2(
                event,
                c"application".as_ptr(),
                tag.as_ptr(),
                ptr::null(),
                or_null(&path),
                message.as_ptr(),
                0,
                ptr::null(),
                ptr::null(),
            );
        }
        ffi::ERR_OPERATION_FAILED
    })
}
