//! The calls that commit. Each tells the storage which rows sysrepo needs, so that it costs what it changes.

use std::ffi::c_int;
use std::mem;
use std::sync::Arc;

use nestor_storage::{Author, Changes, Focus, MODULES, Proposal, Scope, Store};
use yang5::data::DataTree;

use crate::session::CALLBACK_TIMEOUT_MS;
use crate::text::{or_null, to_c};
use crate::turns::Turn;
use crate::{Datastore, ErrorKind, GetOptions, Result, Schema, Session, ffi, plugin, replay, unlocked};

/// How often a commit is worked out afresh because another writer came first.
const MOST_TRIES: usize = 100;

/// How far sysrepo got with a commit that stands.
#[derive(PartialEq, Eq)]
pub(crate) enum Stored {
    Fully,
    /// sysrepo stopped at storing the commit's notification.
    WithoutReplay,
}

/// Runs `attempt` until no other program's commit comes between its reading and its writing.
pub(crate) fn until_first<T>(datastore: Datastore, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    datastore.in_one_turn(|| {
        for _ in 1..MOST_TRIES {
            match attempt() {
                Err(error) if error.kind == ErrorKind::Overtaken => {}
                outcome => return outcome,
            }
        }
        attempt()
    })
}

impl Session {
    /// Commits the pending edit. Whether or not that succeeds, no edit is pending afterwards.
    pub fn apply(&mut self) -> Result<()> {
        let scope = mem::take(&mut self.edited[self.datastore as usize]);
        let applied = self
            .connection()
            .valid_scope(scope)
            .and_then(|scope| self.apply_with(&mut Focus { scope, ..Focus::default() }));
        self.discard();
        applied
    }

    pub(crate) fn apply_with(&mut self, focus: &mut Focus) -> Result<()> {
        // SAFETY: `call` passes the live session.
        let result = self.commit(focus, |raw| unsafe { ffi::sr_apply_changes(raw, CALLBACK_TIMEOUT_MS) });
        self.discard();
        result.map(drop)
    }

    /// Commits `config` as the whole content of one module, or of all.
    pub fn replace(&mut self, module: Option<&str>, config: DataTree<'_>) -> Result<()> {
        let mut focus = Focus { scope: Scope::everything(), ..Focus::default() };
        self.replace_with(&mut focus, module, config)
    }

    pub(crate) fn replace_with(&mut self, focus: &mut Focus, module: Option<&str>, config: DataTree<'_>) -> Result<()> {
        if let Some(module) = module {
            unlocked::require_replaceable(self.datastore, module)?;
        }
        let module = module.map(to_c).transpose()?;
        // SAFETY: sysrepo checks the tree's context, and takes the tree over.
        let stored = self.commit(focus, |raw| unsafe {
            ffi::sr_replace_config(raw, or_null(&module), config.into_raw(), CALLBACK_TIMEOUT_MS)
        });
        stored.map(drop)
    }

    /// Commits the content that one module, or all, has in `source`.
    pub fn copy_from(&mut self, source: Datastore, module: Option<&str>) -> Result<()> {
        if source != Datastore::Candidate || self.datastore != Datastore::Running {
            return self.copy(source, module).map(drop);
        }
        Datastore::Candidate.in_one_turn(|| {
            if self.copy(source, module)? == Stored::WithoutReplay {
                // sysrepo stopped before its last step, which has the candidate follow running again.
                let reset = self.switch(Datastore::Candidate).copy(Datastore::Running, module);
                self.switch(Datastore::Running);
                reset?;
            }
            Ok(())
        })
    }

    /// The data of this session's datastore and of `other`, without most of the entries that are the same in both.
    pub fn get_differing<'s>(&mut self, schema: &'s Schema, other: Datastore) -> Result<[DataTree<'s>; 2]> {
        let own = self.datastore;
        let scope = self.focus_for_copy(other, None)?.scope;
        let ours = self.get_within(schema, "/*", GetOptions::default(), scope.clone())?;
        let theirs = self.switch(other).get_within(schema, "/*", GetOptions::default(), scope);
        self.switch(own);
        Ok([ours, theirs?])
    }

    fn copy(&mut self, source: Datastore, module: Option<&str>) -> Result<Stored> {
        let name = module.map(to_c).transpose()?;
        until_first(self.datastore, || {
            let mut focus = self.focus_for_copy(source, module)?;
            // Only the candidate may be invalid, so sysrepo has to see all of its changes.
            if source != Datastore::Candidate
                && let Some(scope) = self.connection().abridged_scope(self.datastore, &focus.expected)?
            {
                focus.scope = scope;
                focus.is_abridged = true;
            }
            // SAFETY: the name is null or a C string.
            self.commit(&mut focus, |raw| unsafe {
                ffi::sr_copy_config(raw, or_null(&name), source as c_int, CALLBACK_TIMEOUT_MS)
            })
        })
    }

    fn focus_for_copy(&self, source: Datastore, module: Option<&str>) -> Result<Focus> {
        let database = self.connection().storage().database();
        let stores = Store::numbered(source as i32).zip(Store::numbered(self.datastore as i32));
        let Some((source, target)) = stores.filter(|_| database.exists()) else {
            return Ok(Focus { scope: Scope::everything(), ..Focus::default() });
        };
        let names = MODULES.iter().map(|it| it.name).filter(|name| module.is_none_or(|module| module == *name));
        let mut focus = Focus { based_modules: names.map(str::to_owned).collect(), ..Focus::default() };
        let scope = database.read(|reader| {
            let mut changes = Changes::default();
            for module in &focus.based_modules {
                changes.append(reader.differences(target, source, module)?);
            }
            let scope = reader.scope_for(target, &changes)?;
            focus.basis = Some(reader.generation()?);
            focus.expected = Arc::new(changes);
            reader.fixed(target, &scope)
        })?;
        focus.scope = self.connection().valid_scope(scope)?;
        Ok(focus)
    }

    /// Makes a call that commits.
    fn commit(&mut self, focus: &mut Focus, call: impl FnOnce(*mut ffi::Session) -> c_int) -> Result<Stored> {
        if !focus.is_abridged {
            return self.call_with_focus(focus, call);
        }
        let stored = self.marked_abridged(|session| session.call_with_focus(focus, call))?;
        // If the entries that sysrepo saw have only got new positions, it has found nothing to store.
        if let Some(store) = Store::numbered(self.datastore as i32).filter(|_| focus.is_abridged) {
            let mut proposal = Proposal::new(store, Changes::clone(&focus.expected), self.author());
            proposal.saved = mem::take(&mut focus.saved);
            for module in &focus.based_modules {
                proposal.basis.extend(focus.basis.map(|basis| (module.clone(), basis)));
            }
            self.connection().storage().submit(proposal)?;
        }
        self.announce_replacement(focus.expected.modules());
        Ok(stored)
    }

    /// sysrepo can store only 1 MiB of a module's notifications in each second, and none on a full disk. It finds that
    /// out after it has stored the commit, so the commit has not failed.
    fn call_with_focus(&mut self, focus: &mut Focus, call: impl FnOnce(*mut ffi::Session) -> c_int) -> Result<Stored> {
        let _turn = Turn::wait(self.datastore, &self.originator, &focus.expected);
        focus.author = Some(self.author());
        let result;
        (result, *focus) = plugin::focused(mem::take(focus), || self.call_on_replay(call));
        match result {
            Ok(()) => Ok(Stored::Fully),
            Err(error) if replay::is_about_storing(&error) => {
                tracing::warn!("NESTOR_REPLAY_SKIPPED a commit's notification is not kept for replay: {error}");
                Ok(Stored::WithoutReplay)
            }
            Err(error) => Err(focus.failure.take().map_or(error, Into::into)),
        }
    }

    /// Who the history is to say has made this session's commits.
    pub fn author(&self) -> Author {
        let origin = if self.originator.is_foreign() { "sysrepo" } else { &self.originator.name };
        match &self.originator.user {
            Some(user) => Author::named(user, origin),
            None => Author::local(origin),
        }
    }
}
