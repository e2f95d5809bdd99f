//! What a server needs to act on its own behalf: who holds a lock, and a session's rights set aside.

use std::ffi::{c_char, c_int};
use std::time::{Duration, SystemTime};

use crate::error::check;
use crate::text::{from_c, to_c};
use crate::{Connection, Datastore, Result, Session, ffi};

unsafe extern "C" {
    fn sr_get_lock(
        connection: *mut ffi::Connection,
        datastore: c_int,
        module: *const c_char,
        locked: *mut c_int,
        id: *mut u32,
        since: *mut libc::timespec,
    ) -> c_int;
    fn sr_nacm_get_user(session: *mut ffi::Session) -> *const c_char;
}

impl Connection {
    /// The id of the session that has locked the whole of `datastore`, and since when.
    pub fn lock_holder(&self, datastore: Datastore) -> Result<Option<(u32, SystemTime)>> {
        let (mut locked, mut id, mut since) = (0, 0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
        // SAFETY: the connection is live, a null module means all, and the rest are out-parameters.
        check(|| unsafe {
            sr_get_lock(self.raw(), datastore as c_int, std::ptr::null(), &mut locked, &mut id, &mut since)
        })?;
        Ok((locked != 0).then(|| (id, SystemTime::UNIX_EPOCH + Duration::from_secs(since.tv_sec.unsigned_abs()))))
    }
}

impl Session {
    /// Runs `work` with this session's locks and pending edit, but free of NACM.
    pub fn without_nacm<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        // SAFETY: the session is live, and the name is copied before it changes.
        let Some(user) = (unsafe { from_c(sr_nacm_get_user(self.raw())) }) else { return work(self) };
        let user = to_c(&user)?;
        // SAFETY: a session with a user keeps the rules loaded. Null clears the user.
        self.call(|raw| unsafe { ffi::sr_nacm_set_user(raw, std::ptr::null()) })?;
        let outcome = work(self);
        // SAFETY: as above; sysrepo copies the name.
        self.call(|raw| unsafe { ffi::sr_nacm_set_user(raw, user.as_ptr()) })?;
        outcome
    }
}
