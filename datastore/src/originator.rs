//! Who is behind an edit or an RPC.

use std::ffi::CStr;
use std::{ptr, slice};

use crate::error::check;
use crate::text::{from_c, to_c};
use crate::{Result, Session, ffi};

/// sysrepo names the user in `netconf-config-change` only for an originator of the second name, so that stands in for
/// the first.
const NETCONF: [&str; 2] = ["netconf", "netopeer2"];
/// Follows the user among the data of a commit whose diff is abridged. It has no NUL, and so is no user's name.
const ABRIDGED: &[u8] = b"nestor-abridged";

/// What a session tells subscribers about itself.
///
/// The data is laid out as Netopeer2's is, a session id and then a user name, so either's subscribers can read it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Originator {
    /// The program or interface; empty if it gave no name.
    pub name: String,
    /// The NETCONF session's id, or 0.
    pub session_id: u32,
    /// The user who logged in.
    pub user: Option<String>,
}

impl Originator {
    /// One with no session and no user.
    pub fn named(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    /// Whether it gave no name, as sysrepocfg gives none.
    pub fn is_foreign(&self) -> bool {
        self.name.is_empty()
    }

    /// # Safety
    /// `event` is the session that sysrepo passed to a callback that is still running.
    pub(crate) unsafe fn of_event(event: *mut ffi::Session) -> Self {
        // SAFETY: the caller's promise.
        let item = |index| unsafe { item(event, index) };
        let session_id = item(0).and_then(|bytes| bytes.try_into().ok()).map(u32::from_ne_bytes);
        let user = session_id.and_then(|_| CStr::from_bytes_with_nul(item(1)?).ok());
        // SAFETY: the name is null or a C string that the session owns.
        let name = unsafe { from_c(ffi::sr_session_get_orig_name(event)) }.unwrap_or_default();
        Self {
            name: if name == NETCONF[1] { NETCONF[0].to_owned() } else { name },
            session_id: session_id.unwrap_or(0),
            user: user.map(|user| user.to_string_lossy().into_owned()),
        }
    }
}

/// Whether the event's diff has only a sample of the commit's changes.
///
/// # Safety
/// As for [`Originator::of_event`].
pub(crate) unsafe fn is_abridged(event: *mut ffi::Session) -> bool {
    // SAFETY: the caller's promise.
    (1..=2).any(|index| unsafe { item(event, index) } == Some(ABRIDGED))
}

/// # Safety
/// As for [`Originator::of_event`]. The result must not outlive the callback.
unsafe fn item<'a>(event: *mut ffi::Session, index: u32) -> Option<&'a [u8]> {
    let (mut size, mut data) = (0, ptr::null());
    // SAFETY: on success `data` points at `size` bytes that the session owns.
    unsafe {
        let found = ffi::sr_session_get_orig_data(event, index, &mut size, &mut data) == ffi::OK;
        (found && !data.is_null()).then(|| slice::from_raw_parts(data.cast::<u8>(), size as usize))
    }
}

impl Session {
    /// Runs `commit`, and lets its subscribers know that its diff is abridged.
    pub(crate) fn marked_abridged<T>(&mut self, commit: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let originator = self.originator.clone();
        self.set_originator(&originator)?;
        let size = ABRIDGED.len() as u32;
        // SAFETY: sysrepo copies no more than the item's length.
        check(|| unsafe { ffi::sr_session_push_orig_data(self.raw(), size, ABRIDGED.as_ptr().cast()) })?;
        let outcome = commit(self);
        self.set_originator(&originator)?;
        outcome
    }

    /// Sets what subscribers learn about this session.
    pub fn set_originator(&mut self, originator: &Originator) -> Result<()> {
        let name = to_c(if originator.name == NETCONF[0] { NETCONF[1] } else { &originator.name })?;
        let user = originator.user.as_ref().map(to_c).transpose()?;
        let id = originator.session_id.to_ne_bytes();
        // SAFETY: the session is ours, and sysrepo copies the name.
        check(|| unsafe {
            ffi::sr_session_del_orig_data(self.raw());
            ffi::sr_session_set_orig_name(self.raw(), name.as_ptr())
        })?;
        for item in [&id[..]].into_iter().chain(user.as_ref().map(|user| user.as_bytes_with_nul())) {
            // SAFETY: sysrepo copies no more than the item's length.
            check(|| unsafe { ffi::sr_session_push_orig_data(self.raw(), item.len() as u32, item.as_ptr().cast()) })?;
        }
        self.originator = originator.clone();
        Ok(())
    }
}
