//! Access control (RFC 8341), which sysrepo enforces on sessions that have a user.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::text::to_c;
use crate::{Connection, Datastore, Error, ErrorKind, Result, Session, ffi};

/// sysrepo keeps the rules in one global.
static ENABLED: AtomicBool = AtomicBool::new(false);

/// Keeps the rules of ietf-netconf-acm loaded and current, for as long as a clone or a session uses them.
#[derive(Clone, Debug)]
pub struct Nacm {
    _rules: Arc<Rules>,
}

#[derive(Debug)]
struct Rules {
    subscription: *mut ffi::Subscription,
    session: Session,
}

// SAFETY: the subscription belongs to no thread.
unsafe impl Send for Rules {}
// SAFETY: the fields are used only to make and to drop it.
unsafe impl Sync for Rules {}

impl Connection {
    /// Loads the access rules. A process can hold them only once at a time.
    pub fn enable_nacm(&self) -> Result<Nacm> {
        let session = self.session(Datastore::Running)?;
        if ENABLED.swap(true, Ordering::AcqRel) {
            return Err(Error::new(ErrorKind::Exists, "NACM is already enabled in this process"));
        }
        let mut rules = Rules { subscription: ptr::null_mut(), session };
        // SAFETY: the session outlives the subscription, and the flag keeps out a second initialisation.
        rules.session.call(|raw| unsafe { ffi::sr_nacm_init(raw, 0, &mut rules.subscription) })?;
        Ok(Nacm { _rules: Arc::new(rules) })
    }
}

impl Session {
    /// Subjects this session to `user`'s rights. sysrepo checks nothing for its recovery user, `root`.
    pub fn set_nacm_user(&mut self, nacm: &Nacm, user: &str) -> Result<()> {
        let user = to_c(user)?;
        self.nacm = Some(nacm.clone());
        // SAFETY: the rules are loaded and stay so while the session lives. sysrepo copies the name.
        self.call(|raw| unsafe { ffi::sr_nacm_set_user(raw, user.as_ptr()) })
    }
}

impl Drop for Rules {
    fn drop(&mut self) {
        // SAFETY: no session with a user is left, and the callbacks end before the rules are freed.
        unsafe {
            ffi::sr_unsubscribe(self.subscription);
            ffi::sr_nacm_destroy();
        }
        ENABLED.store(false, Ordering::Release);
    }
}
