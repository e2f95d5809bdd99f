//! Installs and upgrades YANG modules.

use std::ffi::CString;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr;

use nestor_yang::Module;

use crate::error::check;
use crate::text::{array, or_null, to_c};
use crate::upgrade::{self, Home, Journal, Relocation, Step};
use crate::{Connection, Error, ErrorKind, Repository, Result, ffi, plugin};

/// A module that must be implemented.
struct Wanted<'a> {
    name: &'a str,
    features: &'a [&'a str],
    /// `None` for a standard module, of which any revision will do.
    embedded: Option<&'a Module>,
}

/// What the repository lacks.
#[derive(Default)]
struct Plan<'a> {
    outdated: Vec<&'a Wanted<'a>>,
    missing: Vec<&'a Wanted<'a>>,
    features: Vec<(&'a str, &'a str)>,
}

impl Plan<'_> {
    fn is_done(&self) -> bool {
        self.outdated.is_empty() && self.missing.is_empty() && self.features.is_empty()
    }
}

impl Connection {
    /// Brings the repository up to `embedded` and `standard`, which are found by name under `search_dirs`.
    ///
    /// Missing modules are installed for the group `sysrepo` to read and write, features are enabled, and an older
    /// revision of an embedded module is upgraded with its data kept. A newer revision is an error. Configuration that an
    /// earlier release kept in sysrepo's JSON files moves to the database. This process must hold no
    /// [`Schema`](crate::Schema). If it is killed meanwhile, the next [`Repository::set_up`] mends the repository.
    pub fn install(&self, embedded: &[Module], standard: &[(&str, &[&str])], search_dirs: &[PathBuf]) -> Result<()> {
        let standard = standard.iter().map(|&(name, features)| Wanted { name, features, embedded: None });
        let ours = embedded.iter().map(|it| Wanted { name: it.name, features: it.features, embedded: Some(it) });
        let wanted: Vec<_> = standard.chain(ours).collect();
        let repository = Repository::selected()?;
        if self.plan(&wanted)?.is_done() && Relocation::plan(self, repository, Home::Database)?.is_done() {
            return Ok(());
        }

        let folder = self.repository_path();
        let _lock = upgrade::lock(folder)?;
        // Each step plans afresh: another process may have come first, and a step can implement further modules.
        if self.plan(&wanted)?.is_done() && Relocation::plan(self, repository, Home::Database)?.is_done() {
            return Ok(());
        }
        upgrade::refuse_under_daemon(folder, "it is of an earlier release, so restart it to upgrade the datastore")?;
        if plugin::installed_files().is_empty() {
            let message = "Nestor's plugin for sysrepo is missing: run `make setup` as root in Nestor's source";
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        let sources = Sources::stage(folder.join("nestor-staging"), embedded, search_dirs)?;
        // Without this, a member of the group cannot copy a whole datastore. It fails if somebody else owns the module.
        let _ = self.share("sysrepo-plugind", None);

        // Upgrades lead, since a new module may augment nodes that only the new revision has.
        let outdated = self.plan(&wanted)?.outdated;
        if !outdated.is_empty() {
            Journal::around(repository, Step::Removes, || self.upgrade(&outdated, &sources))?;
        }
        Relocation::plan(self, repository, Home::Database)?.run()?;
        let missing = self.plan(&wanted)?.missing;
        if !missing.is_empty() {
            Journal::around(repository, Step::Adds, || self.add(&missing, &sources))?;
            // An attempt that was killed may have made the database without opening it to the group.
            for module in missing.iter().filter(|module| nestor_storage::rows::layout::module(module.name).is_some()) {
                let _ = self.share(module.name, None);
            }
        }
        for (module, feature) in self.plan(&wanted)?.features {
            Journal::around(repository, Step::Adds, || self.enable(module, feature))?;
        }
        Ok(())
    }

    /// Moves the configuration of Nestor's modules to sysrepo's JSON files, so that the repository does not need Nestor.
    ///
    /// The database stays, for its history. The next [`Self::install`] moves the configuration back.
    pub fn detach(&self) -> Result<()> {
        let _lock = upgrade::lock(self.repository_path())?;
        upgrade::refuse_under_daemon(self.repository_path(), "stop it first")?;
        Relocation::plan(self, Repository::selected()?, Home::JsonFiles)?.run()
    }

    /// Lets the group `sysrepo` read and write a module's data, and gives the data to `owner` if there is one.
    pub fn share(&self, module: &str, owner: Option<&str>) -> Result<()> {
        let (name, owner) = (to_c(module)?, owner.map(to_c).transpose()?);
        // Startup, running, candidate, operational and factory-default.
        (0..5).try_for_each(|datastore| {
            let (name, owner, group) = (name.as_ptr(), or_null(&owner), c"sysrepo".as_ptr());
            // SAFETY: the strings are C strings, or null for no change.
            check(|| unsafe { ffi::sr_set_module_ds_access(self.raw(), name, datastore, owner, group, 0o660) })
                .map_err(|error| error.while_doing(format_args!("share {module}")))
        })
    }

    fn plan<'a>(&self, wanted: &'a [Wanted<'a>]) -> Result<Plan<'a>> {
        let schema = self.schema()?;
        let mut plan = Plan::default();
        for module in wanted {
            let Some(installed) = schema.get_module_implemented(module.name) else {
                plan.missing.push(module);
                continue;
            };
            let revision = installed.revision().unwrap_or_default();
            match module.embedded {
                Some(ours) if revision < ours.revision => plan.outdated.push(module),
                Some(Module { name, revision: ours, .. }) if revision > *ours => {
                    let message = format!("the datastore has {name}@{revision}, newer than this program's {ours}");
                    return Err(Error::new(ErrorKind::Unsupported, message));
                }
                _ => {}
            }
            let disabled = module.features.iter().filter(|feature| installed.feature_value(feature) != Ok(true));
            plan.features.extend(disabled.map(|feature| (module.name, *feature)));
        }
        Ok(plan)
    }

    fn upgrade(&self, modules: &[&Wanted<'_>], sources: &Sources<'_>) -> Result<()> {
        let (files, search_path) = (sources.files(modules)?, sources.search_path()?);
        let paths = array(&files);
        // SAFETY: the array ends with null, and its strings outlive the call.
        check(|| unsafe { ffi::sr_update_modules(self.raw(), paths.as_ptr(), search_path.as_ptr()) })
            .map_err(|error| error.while_doing(format_args!("upgrade {}", names(modules))))?;
        tracing::info!("NESTOR_MODULES_UPGRADED upgraded the YANG modules {}", names(modules));
        Ok(())
    }

    fn add(&self, modules: &[&Wanted<'_>], sources: &Sources<'_>) -> Result<()> {
        let (files, search_path) = (sources.files(modules)?, sources.search_path()?);
        let features: Vec<Vec<CString>> =
            modules.iter().map(|module| module.features.iter().map(to_c).collect()).collect::<Result<_>>()?;
        let features: Vec<_> = features.iter().map(|features| array(features)).collect();
        let plugin = to_c(nestor_storage::PLUGIN)?;
        let entry = |((file, features), module): ((&CString, &Vec<_>), &&Wanted<'_>)| ffi::InstallModule {
            schema_path: file.as_ptr(),
            features: features.as_ptr(),
            plugins: plugins_of(module.name, &plugin),
            owner: ptr::null(),
            group: c"sysrepo".as_ptr(),
            mode: 0o660,
        };
        let entries: Vec<_> = files.iter().zip(&features).zip(modules).map(entry).collect();
        let (count, none) = (entries.len() as u32, ptr::null());
        // SAFETY: all that the entries point at outlives the call. Null asks for the default plugins, owner and data.
        check(|| unsafe {
            ffi::sr_install_modules2(self.raw(), entries.as_ptr(), count, search_path.as_ptr(), none, none, 0)
        })
        .map_err(|error| error.while_doing(format_args!("install {}", names(modules))))?;
        tracing::debug!("NESTOR_MODULES_INSTALLED installed the YANG modules {}", names(modules));
        Ok(())
    }

    fn enable(&self, module: &str, feature: &str) -> Result<()> {
        let (c_module, c_feature) = (to_c(module)?, to_c(feature)?);
        // SAFETY: both names are C strings.
        check(|| unsafe { ffi::sr_enable_module_feature(self.raw(), c_module.as_ptr(), c_feature.as_ptr()) })
            .map_err(|error| error.while_doing(format_args!("enable the feature {feature} of {module}")))
    }
}

/// For startup, running, candidate, operational, factory-default and notifications. All null asks for the defaults.
fn plugins_of(module: &str, ours: &CString) -> [*const std::ffi::c_char; 6] {
    if nestor_storage::rows::layout::module(module).is_none() {
        return [ptr::null(); 6];
    }
    let ours = ours.as_ptr();
    [ours, ours, ours, c"JSON DS file".as_ptr(), ours, c"JSON notif".as_ptr()]
}

fn names(modules: &[&Wanted<'_>]) -> String {
    modules.iter().map(|module| module.name).collect::<Vec<_>>().join(", ")
}

/// The modules as files, which is the only way sysrepo takes an upgrade or an import.
struct Sources<'a> {
    staging: PathBuf,
    search_dirs: &'a [PathBuf],
}

impl<'a> Sources<'a> {
    fn stage(staging: PathBuf, embedded: &[Module], search_dirs: &'a [PathBuf]) -> Result<Self> {
        // An interrupted run may have left other revisions.
        let _ = fs::remove_dir_all(&staging);
        fs::create_dir(&staging).map_err(Error::file(&staging))?;
        let sources = Self { staging, search_dirs };
        for module in embedded {
            let file = sources.staged(module);
            fs::write(&file, module.text).map_err(Error::file(&file))?;
        }
        Ok(sources)
    }

    fn staged(&self, module: &Module) -> PathBuf {
        self.staging.join(format!("{}@{}.yang", module.name, module.revision))
    }

    fn search_path(&self) -> Result<CString> {
        let folders = [&self.staging].into_iter().chain(self.search_dirs);
        to_c(folders.map(|folder| folder.as_os_str().as_bytes()).collect::<Vec<_>>().join(&b':'))
    }

    fn files(&self, modules: &[&Wanted<'_>]) -> Result<Vec<CString>> {
        let file = |module: &Wanted<'_>| match module.embedded {
            Some(ours) => Ok(self.staged(ours)),
            None => self.newest(module.name),
        };
        modules.iter().map(|module| to_c(file(module)?.as_os_str().as_bytes())).collect()
    }

    fn newest(&self, name: &str) -> Result<PathBuf> {
        let mut found = Vec::new();
        self.search_dirs.iter().rev().for_each(|folder| find(folder, name, &mut found));
        // Of equals the last wins, which is the one in the first folder.
        found.into_iter().max_by(|a, b| a.file_name().cmp(&b.file_name())).ok_or_else(|| {
            Error::new(ErrorKind::NotFound, format!("the YANG module {name} is in none of {:?}", self.search_dirs))
        })
    }
}

impl Drop for Sources<'_> {
    fn drop(&mut self) {
        // sysrepo has made its own copies, and the next run clears whatever stays.
        let _ = fs::remove_dir_all(&self.staging);
    }
}

fn find(folder: &Path, module: &str, found: &mut Vec<PathBuf>) {
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        let (path, name) = (entry.path(), entry.file_name());
        let stem = name.to_str().and_then(|name| name.strip_suffix(".yang"));
        if path.is_dir() {
            find(&path, module, found);
        } else if stem.and_then(|stem| stem.split('@').next()) == Some(module) {
            found.push(path);
        }
    }
}
