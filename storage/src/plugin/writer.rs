//! Answers the plugin's calls for one thread.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use super::{Announcing, Storage};
use crate::database::Access;
use crate::{Author, Changes, Error, Proposal, Result, Saving, Scope, Store};

/// The origin of a commit by a program that is not Nestor.
const FOREIGN: &str = "sysrepo";
/// The origin of the commit that makes running what startup is.
const BOOT: &str = "boot";

/// One call of the plugin.
pub struct Request<'a> {
    /// Which.
    pub verb: &'a str,
    /// sysrepo's number for the datastore.
    pub datastore: i32,
    /// The module's name.
    pub module: &'a str,
    /// Its data or argument.
    pub text: &'a str,
}

/// What Nestor's own code knows of the call to sysrepo that it is making.
#[derive(Default)]
pub struct Focus {
    /// The rows that sysrepo is to see. A commit leaves all others as they are.
    pub scope: Scope,
    /// Present if the call is a commit.
    pub author: Option<Author>,
    /// The generation at which `scope` or the edit was worked out. The call fails if a module has changed since.
    pub basis: Option<i64>,
    /// The modules for which `basis` matters.
    pub based_modules: Vec<String>,
    /// The changes that the commit is to make, as far as they are known.
    pub expected: Arc<Changes>,
    /// The scope has only a sample of the expected changes, and all of them are to be stored. Storing clears this.
    pub is_abridged: bool,
    /// Changes to startup that are stored along with a commit to running. Storing takes them out of here.
    pub saved: Saving,
    /// Why the storage failed the call, if it did. sysrepo passes on only the message.
    pub failure: Option<Error>,
}

/// The state of one thread that uses sysrepo.
#[derive(Default)]
pub struct Writer {
    /// Set for the length of a call of Nestor's own.
    pub focus: Option<Focus>,
    /// For each module, the generation at which it was last loaded from running.
    loaded: BTreeMap<String, i64>,
    /// The modules that sysrepo has prepared to store. It prepares all before it commits the first.
    staged: Option<(Store, Changes)>,
}

impl Writer {
    /// Gives sysrepo's error code, and the data or else the error's message.
    pub fn answer(&mut self, storage: &Storage, request: &Request<'_>) -> (i32, String) {
        let error = match self.dispatch(storage, request) {
            Ok(reply) => return (0, reply),
            Err(error) => error,
        };
        self.staged = None;
        let reply = (code_of(&error), error.to_string());
        if let Some(focus) = &mut self.focus {
            focus.failure = Some(error);
        }
        reply
    }

    pub(super) fn is_committing(&self) -> bool {
        self.staged.is_some()
    }

    fn dispatch(&mut self, storage: &Storage, request: &Request<'_>) -> Result<String> {
        let &Request { verb, datastore, module, text } = request;
        let database = storage.database();
        let store = store_numbered(datastore)?;
        match verb {
            "load" => return self.load(storage, store, module, text),
            "is-modified" => return Ok(database.read(|reader| reader.has_candidate(module))?.to_string()),
            "last-change" => return last_change(storage, store, module),
            "get-access" => return Ok(print_access(&database.access()?)),
            "set-access" => database.set_access(&parse_access(text))?,
            "install" => install(storage, text)?,
            "prepare" => self.prepare(storage, store, module, text)?,
            "commit" => self.commit(storage)?,
            "copy" => copy(storage, store_numbered(text.parse().unwrap_or(-1))?, store, module)?,
            "reset" | "init" | "uninstall" if store == Store::Candidate => reset_candidate(storage, module)?,
            "init" => {}
            "uninstall" => database.import(store, &[module], "{}", &Author::local(FOREIGN))?,
            _ => return Err(Error::Unsupported(format!("the plugin's request {verb:?} is unknown"))),
        }
        Ok(String::new())
    }

    /// `xpath` is empty if sysrepo wants all of the module, as it does for an edit.
    fn load(&mut self, storage: &Storage, store: Store, module: &str, xpath: &str) -> Result<String> {
        // Every commit starts with a load, and sysrepo does not tell when it gives one up.
        self.staged = None;
        let may_commit = self.focus.as_ref().map_or(xpath.is_empty(), |focus| focus.author.is_some());
        if may_commit {
            Announcing::wait_for_the_end(storage.database());
        }
        storage.database().read(|reader| {
            if store == Store::Running {
                self.loaded.insert(module.to_owned(), reader.generation()?);
            }
            let Some(focus) = &self.focus else { return reader.document(store, module, &Scope::of_xpath(xpath)) };
            if let Some(basis) = focus.basis
                && focus.based_modules.iter().any(|name| name == module)
                && reader.module_state(module)?.generation > basis
            {
                return Err(Error::Overtaken);
            }
            reader.document(store, module, &focus.scope)
        })
    }

    /// The module is locked, so its rows are still those that were loaded.
    fn prepare(&mut self, storage: &Storage, store: Store, module: &str, document: &str) -> Result<()> {
        let unfocused = Focus { scope: Scope::everything(), ..Focus::default() };
        let focus = self.focus.as_ref().unwrap_or(&unfocused);
        let changes =
            storage.database().read(|reader| reader.compare(store, &focus.scope, module, document, &focus.expected))?;
        let (_, staged) = self.staged.get_or_insert_with(|| (store, Changes::default()));
        staged.append(changes);
        Ok(())
    }

    /// Stores all the modules at the call for the first, so that half a commit cannot exist.
    fn commit(&mut self, storage: &Storage) -> Result<()> {
        let Some((store, mut changes)) = self.staged.take() else { return Ok(()) };
        if let Some(focus) = &mut self.focus
            && mem::take(&mut focus.is_abridged)
        {
            changes = Changes::clone(&focus.expected);
        }
        if changes.is_empty() {
            return Ok(());
        }
        let author = self.focus.as_ref().and_then(|focus| focus.author.clone());
        let mut proposal = Proposal::new(store, changes, author.unwrap_or_else(|| Author::local(FOREIGN)));
        for module in proposal.changes.modules() {
            proposal.basis.extend(self.loaded.remove_entry(module));
        }
        if let Some(focus) = &mut self.focus {
            proposal.saved = mem::take(&mut focus.saved);
        }
        storage.submit(proposal)
    }
}

fn store_numbered(number: i32) -> Result<Store> {
    Store::numbered(number).ok_or_else(|| Error::Unsupported("Nestor's plugin keeps configuration only".to_owned()))
}

/// The numbers are those of `sr_error_t`.
fn code_of(error: &Error) -> i32 {
    match error {
        Error::Unsupported(_) => 8,
        Error::Vetoed(_) | Error::Overtaken => 10,
        _ => 3,
    }
}

/// sysrepo copies startup to running at its first use after a boot.
fn copy(storage: &Storage, source: Store, target: Store, module: &str) -> Result<()> {
    let changes = storage.database().read(|reader| reader.differences(target, source, module))?;
    if changes.is_empty() {
        return Ok(());
    }
    storage.submit(Proposal::new(target, changes, Author::local(BOOT)))
}

fn reset_candidate(storage: &Storage, module: &str) -> Result<()> {
    let database = storage.database();
    if database.read(|reader| reader.has_candidate(module))? {
        database.write(|transaction| transaction.reset_candidate(module))?;
    }
    Ok(())
}

/// The group and the mode are always the same.
fn install(storage: &Storage, access: &str) -> Result<()> {
    storage.database().create()?;
    let owner = parse_access(access).owner;
    if owner.is_some() {
        storage.database().set_access(&Access { owner, group: None, mode: None })?;
    }
    Ok(())
}

fn last_change(storage: &Storage, store: Store, module: &str) -> Result<String> {
    let state = storage.database().read(|reader| reader.module_state(module))?;
    let is_unmodified = store == Store::Candidate && !state.has_candidate;
    Ok(if is_unmodified { 0 } else { state.time }.to_string())
}

/// Reads `OWNER:GROUP:MODE`. sysrepo leaves the mode as it is with a mode of 0 or of all ones.
fn parse_access(text: &str) -> Access {
    let mut fields = text.split(':').map(|field| Some(field.to_owned()).filter(|field| !field.is_empty()));
    let owner = fields.next().flatten();
    let group = fields.next().flatten();
    let mode = fields.next().flatten().and_then(|mode| u32::from_str_radix(&mode, 8).ok());
    Access { owner, group, mode: mode.filter(|mode| (1..u32::MAX).contains(mode)) }
}

fn print_access(access: &Access) -> String {
    let [owner, group] = [&access.owner, &access.group].map(|name| name.as_deref().unwrap_or_default());
    format!("{owner}:{group}:{:o}", access.mode.unwrap_or(0))
}
