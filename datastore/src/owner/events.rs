//! Brings sysrepo's change events to the machine.
//!
//! Each module has a thread. A writer keeps one module's channel locked while it waits for the next to be free, so a
//! single thread could be stuck at the first with the event that frees the second still unread.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nestor_storage::rows::{compare, layout};
use nestor_storage::{Author, Changes, Scope, Store};

use super::machine::{Announced, Notice};
use super::{Application, Shared, writer};
use crate::narrowing::scope_of_diff;
use crate::rows::{document_of, with_defaults};
use crate::subscription::refusal::{answer, shielded};
use crate::subscription::{Listener, stored};
use crate::text::to_c;
use crate::turns::OwnCall;
use crate::{Change, Datastore, Error, Originator, Refusal, Result, Subscription, ffi, originator, tree_of};

/// The owner is asked before any other subscriber, and so hears first that a commit is done. Otherwise one that reads
/// the datastore on hearing that would be held up like a writer.
pub const PRIORITY: u32 = 1 << 30;
/// How often the machine is told the time, while it waits for a writer.
const TICK: Duration = Duration::from_millis(250);

struct Channel<A: Application> {
    shared: Arc<Shared<A>>,
    datastore: Datastore,
    module: String,
}

pub(super) fn subscribe<A: Application>(shared: &Arc<Shared<A>>) -> Result<Vec<Subscription>> {
    let mut subscriptions = Vec::new();
    for datastore in [Datastore::Running, Datastore::Startup] {
        for module in &shared.modules {
            let name = to_c(module)?;
            let channel = Channel { shared: Arc::clone(shared), datastore, module: module.clone() };
            let mut listener = Listener::new(shared.connection.session(datastore)?, channel);
            // SAFETY: the private data is the `Channel<A>` that the callback expects.
            listener.add(|session, state, options, raw| unsafe {
                let options = options | ffi::SUBSCR_CHANGE_ALL_MODULES;
                let all = ptr::null();
                ffi::sr_module_change_subscribe(
                    session,
                    name.as_ptr(),
                    all,
                    on_event::<A>,
                    state,
                    PRIORITY,
                    options,
                    raw,
                )
            })?;
            subscriptions.push(listener.spawn("sysrepo-commit", Channel::tick)?);
        }
    }
    Ok(subscriptions)
}

unsafe extern "C" fn on_event<A: Application>(
    session: *mut ffi::Session,
    _subscription: u32,
    _module: *const c_char,
    _xpath: *const c_char,
    event: c_int,
    id: u32,
    state: *mut c_void,
) -> c_int {
    // SAFETY: `state` is the listener's channel, which nothing else borrows during a callback. The session is sysrepo's,
    // and lasts as long as this call.
    unsafe {
        let channel = &*state.cast::<Channel<A>>();
        match event {
            ffi::EV_CHANGE => return answer(session, || channel.proposed(session, id).map(|()| ffi::OK)),
            ffi::EV_ABORT => channel.shared.machine.lock().aborted(id),
            ffi::EV_DONE => {
                if let Err(error) = shielded(|| Ok(channel.announced(id)?)) {
                    tracing::error!("NESTOR_HISTORY_INCOMPLETE cannot record a change to {}: {error}", channel.module);
                }
            }
            _ => {}
        }
    }
    ffi::OK
}

impl<A: Application> Channel<A> {
    fn store(&self) -> Store {
        if self.datastore == Datastore::Startup { Store::Startup } else { Store::Running }
    }

    fn tick(&mut self) -> Option<Duration> {
        // If the machine is busy, this thread must still be free for its next event.
        let is_waiting = self.shared.machine.try_lock().is_none_or(|mut machine| machine.tick(Instant::now()));
        is_waiting.then_some(TICK)
    }

    /// # Safety
    /// `event` is the session of the running callback.
    unsafe fn proposed(&self, event: *mut ffi::Session, id: u32) -> std::result::Result<(), Refusal> {
        let schema = self.shared.connection.schema()?;
        let mut machine = self.shared.machine.lock();
        if machine.knows(id) {
            return Ok(());
        }
        // SAFETY: the caller's promise.
        let change = unsafe { Change::proposed(event, &schema, self.datastore, &self.shared.modules, false) };
        // SAFETY: likewise.
        let is_abridged = unsafe { originator::is_abridged(event) };
        let modules = change.touched_modules();
        let summary = if is_abridged {
            format!("very many entries of {}", modules.join(", "))
        } else {
            A::summarise(&change.changed_nodes())
        };
        let notice = Notice {
            id,
            store: self.store(),
            modules,
            originator: change.originator().clone(),
            author: self.author_of(change.originator()),
            summary,
        };
        let changes = change.refuse_unquotable().and_then(|()| {
            machine.effects().application.admit(self.store(), &change)?;
            let expected = OwnCall::behind(self.datastore, change.originator()).and_then(|call| call.expected());
            // If the diff is abridged or does not fit the rows, the change is checked when it comes to be stored.
            let from_diff = || if is_abridged { None } else { self.changes_in(&change).ok() };
            Ok(expected.unwrap_or_else(|| Arc::new(from_diff().unwrap_or_default())))
        });
        machine.proposed(notice, changes, &Instant::now)
    }

    fn author_of(&self, originator: &Originator) -> Author {
        let origin = if originator.is_foreign() { "sysrepo" } else { &originator.name };
        if let Some(user) = &originator.user {
            return Author::named(user, origin);
        }
        let is_copied = self.datastore == Datastore::Running && layout::module(&self.module).is_none();
        let user_id = if is_copied { writer::user_id(&self.shared.connection, &self.module) } else { None };
        Author::named(&user_id.map_or("unknown".to_owned(), |id| format!("uid {id}")), origin)
    }

    /// What the diff would do to the rows.
    fn changes_in(&self, change: &Change<'_>) -> Result<Changes> {
        let Some(diff) = change.diff() else { return Ok(Changes::default()) };
        let scope = scope_of_diff(diff);
        let mut changes = Changes::default();
        for module in change.changed_modules().into_iter().filter(|module| layout::module(module).is_some()) {
            let of_module = self.changes_within(change, module, &scope).or_else(|_| {
                let mut wider = scope.clone();
                wider.add_lists_of_edited_entries();
                self.changes_within(change, module, &wider)
            });
            changes.append(of_module?);
        }
        Ok(changes)
    }

    fn changes_within(&self, change: &Change<'_>, module: &str, scope: &Scope) -> Result<Changes> {
        let schema = change.schema();
        self.shared.connection.read_rows(|reader| {
            let old = reader.select(self.store(), module, scope)?;
            let new = change.apply_to(with_defaults(tree_of(schema, &old)?, schema, module)?, module)?;
            Ok::<_, Error>(compare(&old, module, &document_of(&new)?, &Changes::default())?)
        })
    }

    fn announced(&self, id: u32) -> Result<()> {
        let mut machine = self.shared.machine.lock();
        let mut number = None;
        let mut author = Author::unknown();
        let mut modules = vec![self.module.clone()];
        if let Some((announced, all_modules)) = machine.announced(id) {
            modules = all_modules;
            match announced {
                Announced::WithRows(stored_as) => number = stored_as,
                Announced::WithoutRows(receipt, its_author) => {
                    machine.effects().report(&receipt);
                    author = its_author;
                }
            }
        }
        stored::relay(self.datastore, &self.module);

        let copied: Vec<&str> = modules.iter().map(String::as_str).filter(|it| layout::module(it).is_none()).collect();
        if self.datastore == Datastore::Running && !copied.is_empty() {
            // The machine is held, so that the commits get their numbers in order.
            self.shared.connection.record_copies(&copied, &author, number)?;
        }
        Ok(())
    }
}
