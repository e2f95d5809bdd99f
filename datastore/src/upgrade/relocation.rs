//! Moves the configuration of Nestor's modules between sysrepo's JSON files and the database.
//!
//! sysrepo chooses a module's plugin at installation. Reinstalling would lose stored notifications, and is refused if
//! another program's module imports one of Nestor's. So the data is copied, and the plugin's name is changed in
//! sysrepo's list. sysrepo reads that list again when it removes a module, and an empty one is installed to be removed.
//! The old storage is untouched until then, so a move that is cut short simply starts again.

use std::ffi::{c_char, c_int};
use std::path::{Path, PathBuf};
use std::ptr;

use nestor_storage::{Author, DATABASE_FILE, MODULES, PLUGIN, Request, Store, Writer};
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

use super::files::{self, Access};
use super::module_list::{JSON_PLUGIN, ModuleList};
use super::{Journal, SharedMemory, Step};
use crate::error::check;
use crate::text::{array, from_c, to_c};
use crate::{Connection, Datastore, Error, ErrorKind, GetOptions, Repository, Result, ffi, print};

unsafe extern "C" {
    fn sr_get_module_ds_access(
        connection: *mut ffi::Connection,
        module: *const c_char,
        datastore: c_int,
        owner: *mut *mut c_char,
        group: *mut *mut c_char,
        mode: *mut libc::mode_t,
    ) -> c_int;
    fn sr_install_module(
        connection: *mut ffi::Connection,
        path: *const c_char,
        search_dirs: *const c_char,
        features: *const *const c_char,
    ) -> c_int;
    fn sr_remove_module(connection: *mut ffi::Connection, module: *const c_char, force: c_int) -> c_int;
}

const ORIGIN: &str = "upgrade";
const EMPTY_MODULE: &str = "nestor-relocation";
const EMPTY_MODULE_SOURCE: &str = "yang/nestor-relocation.yang";
const EMPTY_MODULE_FILES: [&str; 5] =
    ["startup", "factory-default", "running.perm", "candidate.perm", "operational.perm"];

/// Where configuration is kept.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Home {
    Database,
    JsonFiles,
}

/// One module's configuration, as JSON.
struct Documents {
    running: String,
    startup: String,
    factory_default: String,
    /// Present if it differs from running.
    candidate: Option<String>,
}

/// What is left to do for all of Nestor's modules to be in one home.
pub(crate) struct Relocation<'a> {
    connection: &'a Connection,
    repository: &'a Repository,
    home: Home,
    /// The modules that are elsewhere.
    modules: Vec<&'static str>,
    has_empty_module: bool,
    /// The modules that are in the database, and still have JSON files.
    littered: Vec<&'static str>,
}

impl<'a> Relocation<'a> {
    pub fn plan(connection: &'a Connection, repository: &'a Repository, home: Home) -> Result<Self> {
        let (modules, littered) = Default::default();
        let mut plan = Self { connection, repository, home, modules, has_empty_module: false, littered };
        // Without a list in JSON, sysrepo has been built for another storage, and the modules stay where they are.
        let Some(list) = ModuleList::read(plan.folder())? else { return Ok(plan) };
        plan.has_empty_module = list.has(EMPTY_MODULE);
        for name in MODULES.iter().map(|module| module.name).filter(|name| list.has(name)) {
            let is_in_database = list.uses_plugin(name, PLUGIN);
            if is_in_database != (home == Home::Database) {
                plan.modules.push(name);
            } else if is_in_database && plan.data_file(name, "startup").exists() {
                plan.littered.push(name);
            }
        }
        Ok(plan)
    }

    pub fn is_done(&self) -> bool {
        self.modules.is_empty() && self.littered.is_empty() && !self.folder().join(EMPTY_MODULE_SOURCE).exists()
    }

    /// The caller holds the repository's lock, and no schema.
    pub fn run(&self) -> Result<()> {
        // sysrepo takes a module off the list before it deletes the module's files, and the source goes last.
        if !self.has_empty_module {
            for ending in EMPTY_MODULE_FILES {
                files::remove(&self.data_file(EMPTY_MODULE, ending))?;
            }
            files::remove(&self.folder().join(EMPTY_MODULE_SOURCE))?;
        }
        if !self.modules.is_empty() {
            self.move_modules().map_err(|error| error.while_doing("move the configuration to another storage"))?;
        } else if self.has_empty_module {
            Journal::around(self.repository, Step::Removes, || self.remove_empty_module())?;
        }
        if self.home == Home::Database {
            for module in self.modules.iter().chain(&self.littered) {
                self.remove_json_files(module)?;
            }
        }
        Ok(())
    }

    fn move_modules(&self) -> Result<()> {
        if !self.has_empty_module {
            Journal::around(self.repository, Step::Adds, || self.install_empty_module())?;
        }

        // What another program committed after the copying would be lost.
        let _running = self.connection.locked(Datastore::Running, ORIGIN, self.modules.iter().copied())?;
        let _startup = self.connection.locked(Datastore::Startup, ORIGIN, self.modules.iter().copied())?;
        let all = self.modules.iter().map(|module| self.read(module)).collect::<Result<Vec<_>>>()?;
        if self.home == Home::Database {
            self.write_running_to_database(&all)?;
        }
        for (module, documents) in self.modules.iter().zip(&all) {
            match self.home {
                Home::Database => self.write_rest_to_database(module, documents)?,
                Home::JsonFiles => self.write_to_files(module, documents)?,
            }
        }

        let (plugin, place) = match self.home {
            Home::Database => (PLUGIN, DATABASE_FILE),
            Home::JsonFiles => (JSON_PLUGIN, "sysrepo's JSON files"),
        };
        Journal::around(self.repository, Step::Removes, || {
            let mut list = ModuleList::read(self.folder())?
                .ok_or_else(|| Error::new(ErrorKind::System, "sysrepo's list of modules cannot be read"))?;
            for module in &self.modules {
                list.set_plugin(module, plugin);
            }
            list.write(self.folder())?;
            self.remove_empty_module()
        })?;
        tracing::info!("NESTOR_MODULES_MOVED moved the configuration of {} to {place}", self.modules.join(", "));
        Ok(())
    }

    fn read(&self, module: &str) -> Result<Documents> {
        let schema = self.connection.schema()?;
        let mut session = self.connection.session(Datastore::Running)?;
        let everything = format!("/{module}:*");
        let factory_default = as_json(&session.get_factory_default(&schema, &everything)?, self.home)?;
        let mut get = |datastore| {
            let tree = session.switch(datastore).get(&schema, &everything, GetOptions::default())?;
            as_json(&tree, self.home)
        };
        let running = get(Datastore::Running)?;
        let startup = get(Datastore::Startup)?;
        let candidate = Some(get(Datastore::Candidate)?).filter(|candidate| *candidate != running);
        Ok(Documents { running, startup, factory_default, candidate })
    }

    /// All modules make one commit, so that the history has no state that never was.
    fn write_running_to_database(&self, all: &[Documents]) -> Result<()> {
        let mut members = Vec::new();
        for documents in all {
            let object = documents.running.trim();
            let inside = object.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or_default();
            members.extend(Some(inside.trim()).filter(|inside| !inside.is_empty()));
        }
        let document = format!("{{{}}}", members.join(","));

        let database = self.connection.storage().database();
        database.create()?;
        Ok(database.import(Store::Running, &self.modules, &document, &Author::local(ORIGIN))?)
    }

    fn write_rest_to_database(&self, module: &str, documents: &Documents) -> Result<()> {
        let database = self.connection.storage().database();
        // An attempt that was killed may have made the database without opening it to the group.
        let _ = self.ask_plugin("set-access", module, ":sysrepo:660");
        // Only root can give the database away. The group's rights do for the former owner otherwise.
        let _ = self.ask_plugin("set-access", module, &self.owner_and_group(module)?);

        let author = Author::local(ORIGIN);
        database.import(Store::Startup, &[module], &documents.startup, &author)?;
        database.import(Store::FactoryDefault, &[module], &documents.factory_default, &author)?;
        match &documents.candidate {
            Some(candidate) => Ok(database.import(Store::Candidate, &[module], candidate, &author)?),
            // An earlier attempt may have left one.
            None => self.ask_plugin("reset", module, ""),
        }
    }

    fn write_to_files(&self, module: &str, documents: &Documents) -> Result<()> {
        let access = Access::of(&self.folder().join(DATABASE_FILE))?;
        let memory = SharedMemory::of(self.repository)?;
        // This comes first, since it is the sign by which the files of a move that was given up are found.
        files::put(&self.data_file(module, "startup"), &documents.startup, access)?;
        files::put(&self.data_file(module, "factory-default"), &documents.factory_default, access)?;
        // These lend their permissions to the files that are made in shared memory.
        files::put(&self.data_file(module, "running.perm"), "", access)?;
        files::put(&self.data_file(module, "candidate.perm"), "", access)?;
        files::put(&memory.file_of(module, "running"), &documents.running, access)?;
        match &documents.candidate {
            Some(candidate) => files::put(&memory.file_of(module, "candidate"), candidate, access),
            None => files::remove(&memory.file_of(module, "candidate")),
        }
    }

    fn remove_json_files(&self, module: &str) -> Result<()> {
        let memory = SharedMemory::of(self.repository)?;
        for datastore in ["running", "candidate"] {
            // In `/dev/shm` only its owner can. The file does no harm, and goes at the next boot.
            let _ = files::remove(&memory.file_of(module, datastore));
        }
        for datastore in ["running.perm", "candidate.perm", "factory-default", "startup"] {
            files::remove(&self.data_file(module, datastore))?;
        }
        Ok(())
    }

    /// Makes a request about the candidate, as sysrepo would if the module were the plugin's already.
    fn ask_plugin(&self, verb: &str, module: &str, text: &str) -> Result<()> {
        let request = Request { verb, datastore: Store::Candidate as i32, module, text };
        match Writer::default().answer(self.connection.storage(), &request) {
            (0, _) => Ok(()),
            (_, message) => Err(Error::new(ErrorKind::System, message)),
        }
    }

    /// Those of the module's startup, as `OWNER:GROUP`.
    fn owner_and_group(&self, module: &str) -> Result<String> {
        let name = to_c(module)?;
        let [mut owner, mut group] = [ptr::null_mut(); 2];
        // SAFETY: the name is a C string, and sysrepo passes over an out-parameter that is null.
        check(|| unsafe {
            let startup = Datastore::Startup as i32;
            sr_get_module_ds_access(
                self.connection.raw(),
                name.as_ptr(),
                startup,
                &mut owner,
                &mut group,
                ptr::null_mut(),
            )
        })?;
        // SAFETY: each is null or a C string that is ours to free.
        let names = [owner, group].map(|text| unsafe {
            let name = from_c(text);
            libc::free(text.cast());
            name.unwrap_or_default()
        });
        Ok(names.join(":"))
    }

    fn install_empty_module(&self) -> Result<()> {
        // sysrepo notices a change by a hash of the modules, and after a boot it starts from the hash before its last
        // removal. So the module gets a feature that it has not had before.
        // SAFETY: the connection is live.
        let feature = format!("after-{}", unsafe { ffi::sr_get_content_id(self.connection.raw()) });
        let text = format!("module {EMPTY_MODULE} {{ namespace urn:nestor:relocation; prefix r; feature {feature}; }}");

        // sysrepo takes a module only as a file.
        let file = self.folder().join(format!("{EMPTY_MODULE}.yang"));
        files::put(&file, &text, Access::of(self.folder())?)?;
        let path = to_c(file.as_os_str().as_encoded_bytes())?;
        let names = [to_c(feature)?];
        let features = array(&names);
        // SAFETY: the strings outlive the call, the array ends with null, and null asks for no search path.
        let outcome = check(|| unsafe {
            sr_install_module(self.connection.raw(), path.as_ptr(), ptr::null(), features.as_ptr())
        });
        files::remove(&file)?;
        outcome
    }

    fn remove_empty_module(&self) -> Result<()> {
        // sysrepo insists on finding these, and an attempt that was cut short may have deleted them.
        for ending in EMPTY_MODULE_FILES {
            let file = self.data_file(EMPTY_MODULE, ending);
            if !file.exists() {
                files::put(&file, "{}", Access::of(&self.folder().join("data"))?)?;
            }
        }
        let name = to_c(EMPTY_MODULE)?;
        // SAFETY: the name is a C string.
        check(|| unsafe { sr_remove_module(self.connection.raw(), name.as_ptr(), 0) })
    }

    fn folder(&self) -> &'a Path {
        self.connection.repository_path()
    }

    fn data_file(&self, module: &str, datastore: &str) -> PathBuf {
        self.folder().join(format!("data/{module}.{datastore}"))
    }
}

fn as_json(tree: &DataTree<'_>, home: Home) -> Result<String> {
    let mut flags = DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK;
    if home == Home::JsonFiles {
        // sysrepo's files have default values too, tagged as such.
        flags |= DataPrinterFlags::KEEP_EMPTY_CONT;
        flags |= DataPrinterFlags::from_bits_retain(yang5::ffi::LYD_PRINT_WD_IMPL_TAG);
    }
    let text = print(tree, DataFormat::JSON, flags)?;
    Ok(if text.is_empty() { "{}".to_owned() } else { text })
}
