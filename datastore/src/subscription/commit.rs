//! One subscriber for transactions over several modules.
//!
//! sysrepo sends each event once for every module that changed, and runs transactions on different modules side by
//! side. Here they become one `prepare` and then one `commit` or `abort`, one transaction at a time.

use std::collections::VecDeque;
use std::ffi::c_int;
use std::time::{Duration, Instant};

use super::refusal::shielded;
use super::{Change, Refusal};
use crate::turns::OwnCall;
use crate::{Connection, Datastore, Result, ffi};

/// How long a prepared transaction is waited for before its originator is presumed dead.
const PATIENCE: Duration = Duration::from_secs(10);
/// How often a commit of this process's own is looked at, in case it could not be stored.
const LOOK: Duration = Duration::from_millis(100);
/// How long a veto waits for its module. sysrepo sends no event for one in which only defaults change.
const VETO_WAIT: Duration = Duration::from_secs(1);

/// Takes part in the transactions on a set of modules. None of its calls may commit to the same datastore.
pub trait CommitHandler: Send + 'static {
    /// What `prepare` hands to `commit` or `abort`.
    type Prepared: Send;

    /// Takes on data that is stored already, and so cannot be vetoed.
    ///
    /// It is called once before [`Connection::subscribe_commits`] returns, and again if an edit is ever stored without
    /// having been prepared, as one that was under way at that moment is, or is overtaken by the next.
    fn adopt(&mut self, stored: &Change<'_>);

    /// Does all that can fail. After `Ok`, exactly one of `commit`, `abort` and `give_up` comes before any other call.
    fn prepare(&mut self, change: &Change<'_>) -> std::result::Result<Self::Prepared, Refusal>;

    /// The change is stored. Its originator waits until this returns.
    fn commit(&mut self, prepared: Self::Prepared);

    /// Another subscriber vetoed the change. It also stands in for [`Self::give_up`], unless that is written.
    fn abort(&mut self, prepared: Self::Prepared) {
        drop(prepared);
    }

    /// Its originator went away or failed to store it, or the next change overtook it. All, some or none of its
    /// modules may be stored.
    fn give_up(&mut self, prepared: Self::Prepared) {
        self.abort(prepared);
    }

    /// A change that was overtaken had been stored. Its data was adopted then, so this is only for the record.
    fn confirm(&mut self, _change: &Change<'_>) {}
}

struct Pending<P> {
    id: u32,
    modules: Vec<String>,
    since: Instant,
    call: Option<OwnCall>,
    prepared: P,
}

impl<P> Pending<P> {
    /// Its call has returned without a "done" or an "abort".
    fn has_failed(&self) -> bool {
        self.call.as_ref().is_some_and(OwnCall::is_over)
    }
}

/// It answers the event of the transaction's first module, whichever came first. Other subscribers may veto too, and
/// the originator gets the errors in the order of their modules.
struct Veto {
    id: u32,
    module: Option<String>,
    since: Instant,
    refusal: Refusal,
}

pub(super) struct Coordinator<H: CommitHandler> {
    handler: H,
    connection: Connection,
    datastore: Datastore,
    modules: Vec<String>,
    pending: Option<Pending<H::Prepared>>,
    veto: Option<Veto>,
    /// The latest transactions that were vetoed, aborted or committed, whose events for further modules are ignored.
    settled: VecDeque<u32>,
    /// The latest that were still pending when the next one came.
    overtaken: VecDeque<u32>,
    /// A transaction was given up on, and may have been stored after all.
    out_of_step: bool,
}

impl<H: CommitHandler> Coordinator<H> {
    pub fn new(handler: H, connection: &Connection, datastore: Datastore, modules: &[&str]) -> Self {
        Self {
            handler,
            connection: connection.clone(),
            datastore,
            modules: modules.iter().map(|module| (*module).to_owned()).collect(),
            pending: None,
            veto: None,
            settled: VecDeque::new(),
            overtaken: VecDeque::new(),
            out_of_step: false,
        }
    }

    pub fn is_settled(&self, id: u32) -> bool {
        self.settled.contains(&id)
    }

    pub fn adopt(&mut self) -> Result<()> {
        let (schema, mut session) = (self.connection.schema()?, self.connection.session(self.datastore)?);
        self.handler.adopt(&Change::stored(&mut session, &schema, &self.modules));
        self.out_of_step = false;
        Ok(())
    }

    fn settle(&mut self, id: u32) {
        // Each module is in one transaction at a time, so few can still have events on the way.
        self.settled.truncate(4 * self.modules.len());
        self.settled.push_front(id);
    }

    /// Answers the event of `module` with the veto, or puts that event off.
    fn cast(&mut self, veto: Veto, module: &str) -> std::result::Result<c_int, Refusal> {
        if veto.module.as_ref().is_some_and(|first| first != module) && veto.since.elapsed() < VETO_WAIT {
            self.veto = Some(veto);
            return Ok(ffi::ERR_CALLBACK_SHELVE);
        }
        self.settle(veto.id);
        Err(veto.refusal)
    }

    fn give_up(&mut self) {
        if let Some(pending) = self.pending.take() {
            self.out_of_step = true;
            self.handler.give_up(pending.prepared);
        }
    }

    fn abandon(&mut self) {
        tracing::warn!("NESTOR_COMMIT_ABANDONED a commit was neither completed nor aborted by its originator");
        self.give_up();
    }

    fn catch_up(&mut self) -> Result<()> {
        self.adopt()
            .inspect_err(|error| tracing::error!("NESTOR_CHANGE_UNREADABLE cannot read a stored change: {error}"))
    }

    /// Takes on whatever a failed or dead originator has stored, and says when to look again.
    pub fn tend(&mut self) -> Option<Duration> {
        let pending = self.pending.as_ref()?;
        match PATIENCE.checked_sub(pending.since.elapsed()) {
            _ if pending.has_failed() => self.give_up(),
            _ if pending.call.is_some() => return Some(LOOK),
            None => self.abandon(),
            left => return left,
        }
        // A failure has been logged.
        let _ = shielded(|| Ok(self.catch_up()?));
        None
    }

    /// # Safety
    /// `event` is the session of the running callback.
    pub unsafe fn change(
        &mut self,
        event: *mut ffi::Session,
        id: u32,
        module: &str,
    ) -> std::result::Result<c_int, Refusal> {
        if let Some(veto) = self.veto.take_if(|veto| veto.id == id) {
            return self.cast(veto, module);
        }
        match &self.pending {
            Some(pending) if pending.id == id => return Ok(ffi::OK),
            Some(pending) if pending.has_failed() => {
                self.give_up();
                self.adopt()?;
            }
            // sysrepo frees a module before it says "done", so the first has been stored, or else has died. Its "done"
            // is too late to find out: by then this one waits to write, and that keeps every reader out.
            Some(pending) if pending.modules.iter().any(|it| it == module) => {
                self.overtaken.truncate(self.modules.len());
                self.overtaken.push_front(pending.id);
                self.give_up();
                self.adopt()?;
            }
            // Prepared now, this one would miss the other's data.
            Some(pending) if pending.call.is_some() || pending.since.elapsed() < PATIENCE => {
                return Ok(ffi::ERR_CALLBACK_SHELVE);
            }
            Some(_) => {
                self.abandon();
                self.adopt()?;
            }
            None => {}
        }
        let schema = self.connection.schema()?;
        // SAFETY: the caller's promise.
        let mut change = unsafe { Change::proposed(event, &schema, self.datastore, &self.modules, self.out_of_step) };
        let (modules, call) = (change.touched_modules(), OwnCall::behind(self.datastore, change.originator()));
        change.is_own = call.is_some();
        let prepared = match shielded(|| change.refuse_unquotable().and_then(|()| self.handler.prepare(&change))) {
            Ok(prepared) => prepared,
            Err(refusal) => {
                let first = self.modules.iter().find(|it| modules.contains(it)).cloned();
                return self.cast(Veto { id, module: first, since: Instant::now(), refusal }, module);
            }
        };
        self.pending = Some(Pending { id, modules, since: Instant::now(), call, prepared });
        Ok(ffi::OK)
    }

    /// # Safety
    /// `event` is the session of the running callback.
    pub unsafe fn done(&mut self, event: *mut ffi::Session, id: u32) -> Result<()> {
        match self.pending.take_if(|pending| pending.id == id) {
            Some(pending) => {
                self.settle(id);
                self.out_of_step = false;
                self.handler.commit(pending.prepared);
                Ok(())
            }
            None if self.overtaken.contains(&id) => {
                self.settle(id);
                let schema = self.connection.schema()?;
                // SAFETY: the caller's promise.
                let change = unsafe { Change::announced(event, &schema, self.datastore, &self.modules) };
                self.handler.confirm(&change);
                Ok(())
            }
            // Whatever is pending lacks this data. If it is stored all the same, it comes through here too.
            None => {
                self.settle(id);
                self.give_up();
                self.catch_up()
            }
        }
    }

    pub fn abort(&mut self, id: u32) {
        if let Some(pending) = self.pending.take_if(|pending| pending.id == id) {
            self.settle(id);
            self.handler.abort(pending.prepared);
        }
    }
}

impl<H: CommitHandler> Drop for Coordinator<H> {
    fn drop(&mut self) {
        self.give_up();
    }
}
