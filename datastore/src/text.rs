//! Strings to and from C.

use std::ffi::{CStr, CString, c_char};
use std::ptr;

use crate::{Error, ErrorKind, Result};

pub(crate) fn to_c(text: impl AsRef<[u8]>) -> Result<CString> {
    CString::new(text.as_ref()).map_err(|_| {
        let text = String::from_utf8_lossy(text.as_ref());
        Error::new(ErrorKind::Invalid, format!("{text:?} contains a NUL character"))
    })
}

pub(crate) fn or_null(text: &Option<CString>) -> *const c_char {
    text.as_deref().map_or(ptr::null(), CStr::as_ptr)
}

/// A null-terminated array that borrows `texts`.
pub(crate) fn array(texts: &[CString]) -> Vec<*const c_char> {
    texts.iter().map(|text| text.as_ptr()).chain([ptr::null()]).collect()
}

/// Copies a string. sysrepo says "none" with both null and the empty string.
///
/// # Safety
/// `text` is null or a C string.
pub(crate) unsafe fn from_c(text: *const c_char) -> Option<String> {
    // SAFETY: the caller's promise.
    let text = (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) })?;
    (!text.is_empty()).then(|| text.to_string_lossy().into_owned())
}
