//! What went wrong, as sysrepo tells it.

use std::ffi::c_int;
use std::path::Path;
use std::{fmt, io, ptr, slice};

use crate::text::from_c;
use crate::{ffi, log};

/// The result of a datastore call.
pub type Result<T> = std::result::Result<T, Error>;

/// The class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument or the data breaks the schema.
    Invalid,
    /// A node, module or subscriber is missing.
    NotFound,
    /// A node or subscription exists already.
    Exists,
    /// sysrepo does not do this.
    Unsupported,
    /// File permissions or NACM forbid it.
    Unauthorized,
    /// Another session holds a lock.
    Locked,
    /// A subscriber or a lock took too long.
    Timeout,
    /// A subscriber refused, or the operation failed in the present state.
    Failed,
    /// A file, memory or sysrepo itself failed.
    System,
    /// Another commit has changed the data that a change was worked out from.
    Overtaken,
}

/// The fields of an RFC 6241 `<rpc-error>`, where the source of an error gave them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetconfError {
    /// `error-type`.
    pub error_type: String,
    /// `error-tag`.
    pub tag: String,
    /// `error-app-tag`.
    pub app_tag: Option<String>,
    /// The names and values of the elements in `error-info`.
    pub info: Vec<(String, String)>,
}

/// A failed datastore call.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub struct Error {
    /// Its class.
    pub kind: ErrorKind,
    /// What sysrepo, libyang or the subscriber said.
    pub message: String,
    /// The offending node, with module names as prefixes.
    pub path: Option<String>,
    /// The error in NETCONF's terms.
    pub netconf: Option<Box<NetconfError>>,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) if !self.message.contains(path) => write!(f, "{} (at {path})", self.message),
            _ => f.write_str(&self.message),
        }
    }
}

impl From<yang5::Error> for Error {
    fn from(error: yang5::Error) -> Self {
        Self { path: error.path.clone(), ..Self::new(ErrorKind::Invalid, error.to_string()) }
    }
}

impl From<nestor_storage::Error> for Error {
    fn from(error: nestor_storage::Error) -> Self {
        use nestor_storage::Error as Stored;
        let (kind, tag) = match &error {
            Stored::Vetoed(veto) => (ErrorKind::Failed, veto.tag.as_str()),
            Stored::Overtaken => (ErrorKind::Overtaken, "in-use"),
            Stored::Full => (ErrorKind::System, "resource-denied"),
            Stored::NoSuchCommit(_) => (ErrorKind::NotFound, "invalid-value"),
            Stored::Unsupported(_) => (ErrorKind::Unsupported, "operation-not-supported"),
            _ => (ErrorKind::System, "operation-failed"),
        };
        let netconf =
            NetconfError { error_type: "application".to_owned(), tag: tag.to_owned(), app_tag: None, info: Vec::new() };
        let path = if let Stored::Vetoed(veto) = &error { veto.path.clone() } else { None };
        Self { kind, message: error.to_string(), path, netconf: Some(Box::new(netconf)) }
    }
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), path: None, netconf: None }
    }

    pub(crate) fn file(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::new(ErrorKind::System, format!("{}: {error}", path.display()))
    }

    pub(crate) fn while_doing(mut self, what: impl fmt::Display) -> Self {
        self.message = format!("cannot {what}: {}", self.message);
        self
    }

    fn from_log(code: c_int, logged: &[String]) -> Self {
        if !logged.is_empty() {
            return Self::new(kind(code), logged.join(" "));
        }
        // SAFETY: sr_strerror returns a static string.
        Self::new(kind(code), unsafe { from_c(ffi::sr_strerror(code)) }.unwrap_or_default())
    }

    /// # Safety
    /// `entry` is one of a session's current errors.
    unsafe fn from_entry(code: c_int, entry: &ffi::ErrorEntry) -> Self {
        // SAFETY: an entry's strings are null or C strings.
        let (message, format) = unsafe { (from_c(entry.message).unwrap_or_default(), from_c(entry.format)) };
        let (message, path) = split_path(&message);
        let mut error = Self { path: path.map(str::to_owned), ..Self::new(kind(code), message) };
        if format.as_deref() != Some("NETCONF") {
            return error;
        }
        let [mut error_type, mut tag, mut app_tag, mut path, mut text] = [ptr::null(); 5];
        let (mut names, mut values, mut count) = (ptr::null_mut(), ptr::null_mut(), 0);
        // SAFETY: the entry has the NETCONF format. The strings point into it; the two arrays hold `count` strings
        // each and are ours to free.
        unsafe {
            let code = ffi::sr_err_get_netconf_error(
                entry,
                &mut error_type,
                &mut tag,
                &mut app_tag,
                &mut path,
                &mut text,
                &mut names,
                &mut values,
                &mut count,
            );
            if code != ffi::OK {
                return error;
            }
            let owned = |text| from_c(text).unwrap_or_default();
            let info = (0..count as usize).map(|at| (owned(*names.add(at)), owned(*values.add(at)))).collect();
            libc::free(names.cast());
            libc::free(values.cast());
            error.path = from_c(path).or(error.path);
            let (error_type, tag, app_tag) = (owned(error_type), owned(tag), from_c(app_tag));
            error.netconf = Some(Box::new(NetconfError { error_type, tag, app_tag, info }));
        }
        error
    }
}

fn kind(code: c_int) -> ErrorKind {
    match code {
        ffi::ERR_INVAL_ARG | ffi::ERR_LY | ffi::ERR_VALIDATION_FAILED => ErrorKind::Invalid,
        ffi::ERR_NOT_FOUND => ErrorKind::NotFound,
        ffi::ERR_EXISTS => ErrorKind::Exists,
        ffi::ERR_UNSUPPORTED => ErrorKind::Unsupported,
        ffi::ERR_UNAUTHORIZED => ErrorKind::Unauthorized,
        ffi::ERR_LOCKED => ErrorKind::Locked,
        ffi::ERR_TIME_OUT => ErrorKind::Timeout,
        ffi::ERR_OPERATION_FAILED | ffi::ERR_CALLBACK_FAILED => ErrorKind::Failed,
        _ => ErrorKind::System,
    }
}

/// sysrepo passes on the path of a libyang error only as the end of the message.
fn split_path(message: &str) -> (&str, Option<&str>) {
    let parts = message.strip_suffix("\")").and_then(|rest| rest.rsplit_once(" (path \""));
    parts.map_or((message, None), |(message, path)| (message, Some(path)))
}

/// Makes a sysrepo call that has no session.
pub(crate) fn check(call: impl FnOnce() -> c_int) -> Result<()> {
    match log::capture(call) {
        (ffi::OK, _) => Ok(()),
        (code, logged) => Err(Error::from_log(code, &logged)),
    }
}

/// Makes a sysrepo call that leaves its errors in `session`.
///
/// # Safety
/// `session` is live, and no other thread uses it.
pub(crate) unsafe fn check_session(session: *mut ffi::Session, call: impl FnOnce() -> c_int) -> Result<()> {
    let (code, logged) = log::capture(call);
    if code == ffi::OK {
        return Ok(());
    }
    let mut info = ptr::null();
    // SAFETY: the session owns its errors until the next call on it.
    unsafe {
        ffi::sr_session_get_error(session, &mut info);
        let entries = match info.as_ref() {
            Some(info) if info.count > 0 => slice::from_raw_parts(info.entries, info.count as usize),
            _ => return Err(Error::from_log(code, &logged)),
        };
        // The first entry is the cause. Later ones only sum up, as in "Validation failed."
        let cause = entries.iter().find(|entry| !entry.format.is_null()).unwrap_or(&entries[0]);
        Err(Error::from_entry(code, cause))
    }
}
