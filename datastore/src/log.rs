//! Sends sysrepo's log to `tracing`.

use std::cell::RefCell;
use std::ffi::{c_char, c_int};
use std::panic;

use crate::ffi;
use crate::text::from_c;

thread_local! {
    static CAPTURED: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

pub(crate) fn redirect() {
    ffi::sr_log_set_cb(forward);
    ffi::sr_log_set_cb_level(ffi::LL_INF);
    // SAFETY: sets an atomic flag. Without it libyang also prints each parse error to standard error.
    unsafe { yang5::ffi::ly_log_options(yang5::ffi::LY_LOSTORE_LAST) };
}

/// Runs `call` and returns the errors that sysrepo logged meanwhile, which for a call without a session are the only
/// account of a failure. They are the caller's to report, so they reach the log only at debug level.
pub(crate) fn capture<T>(call: impl FnOnce() -> T) -> (T, Vec<String>) {
    let outer = CAPTURED.replace(Some(Vec::new()));
    let result = call();
    (result, CAPTURED.replace(outer).unwrap_or_default())
}

unsafe extern "C" fn forward(level: c_int, message: *const c_char) {
    // SAFETY: sysrepo passes a C string.
    let Some(message) = (unsafe { from_c(message) }) else { return };
    // A panic in a tracing subscriber has been printed by its hook, and must not unwind into C.
    let _ = panic::catch_unwind(|| {
        let keep = |captured: &RefCell<Option<Vec<String>>>| {
            captured.borrow_mut().as_mut().map(|errors| errors.push(message.clone())).is_some()
        };
        // Messages quote users' values, which must not start a log line of their own.
        let line = message.replace(char::is_control, " ");
        match level {
            ffi::LL_ERR if CAPTURED.try_with(keep).unwrap_or(false) => {
                tracing::debug!(target: "sysrepo", "NESTOR_SYSREPO_ERROR {line}")
            }
            ffi::LL_ERR => tracing::error!(target: "sysrepo", "NESTOR_SYSREPO_ERROR {line}"),
            ffi::LL_WRN => tracing::warn!(target: "sysrepo", "NESTOR_SYSREPO_WARNING {line}"),
            _ => tracing::trace!(target: "sysrepo", "NESTOR_SYSREPO_INFO {line}"),
        }
    });
}
