//! sysrepo's list of the installed modules, which is JSON by its own YANG module `sysrepo`.

use std::path::{Path, PathBuf};
use std::ptr;

use serde_json::Value;
use yang5::ffi as ly;

use super::files::{self, Access};
use crate::text::{from_c, or_null, to_c};
use crate::{Result, log};

unsafe extern "C" {
    fn ly_yang_module_dir() -> *const std::ffi::c_char;
}

/// sysrepo's usual plugin.
pub(super) const JSON_PLUGIN: &str = "JSON DS file";
const MODULES: &str = "/sysrepo:sysrepo-modules/module";
/// The datastores that hold configuration, as the list names them.
const DATASTORES: [&str; 4] = [
    "ietf-datastores:startup",
    "ietf-datastores:running",
    "ietf-datastores:candidate",
    "ietf-factory-default:factory-default",
];

#[derive(Clone, PartialEq)]
pub(super) struct ModuleList(Value);

impl ModuleList {
    pub fn path(repository: &Path) -> PathBuf {
        repository.join("data/sysrepo.startup")
    }

    /// Gives `None` until sysrepo has finished setting the repository up.
    pub fn read(repository: &Path) -> Result<Option<Self>> {
        let text = files::read_text(&Self::path(repository))?.unwrap_or_default();
        Ok(Self::from_json(serde_json::from_str(text.trim_end_matches('\0')).unwrap_or_default()))
    }

    pub fn from_json(json: Value) -> Option<Self> {
        json.pointer(MODULES).is_some().then_some(Self(json))
    }

    pub fn json(&self) -> &Value {
        &self.0
    }

    /// sysrepo takes no notice until it next changes a module, or makes its shared memory.
    pub fn write(&self, repository: &Path) -> Result<()> {
        let path = Self::path(repository);
        let access = Access::of(&path).or_else(|_| Access::of(&repository.join("data")))?;
        files::put(&path, &self.0.to_string(), access)
    }

    pub fn has(&self, name: &str) -> bool {
        self.modules().iter().any(|module| module["name"] == name)
    }

    /// Whether `plugin` keeps any of the module's configuration.
    pub fn uses_plugin(&self, name: &str, plugin: &str) -> bool {
        let Some(module) = self.modules().iter().find(|module| module["name"] == name) else { return false };
        entries(&module["plugin"]).iter().any(|entry| entry["name"] == plugin)
    }

    /// Has `plugin` keep all of the module's configuration.
    pub fn set_plugin(&mut self, name: &str, plugin: &str) {
        for module in entries_mut(self.0.pointer_mut(MODULES)) {
            if module["name"] != name {
                continue;
            }
            for entry in entries_mut(module.get_mut("plugin")) {
                if DATASTORES.iter().any(|datastore| entry["datastore"] == *datastore) {
                    entry["name"] = plugin.into();
                }
            }
        }
    }

    /// Whether the JSON plugin has all the files that it makes when a module is installed.
    pub fn has_its_data_files(&self, repository: &Path) -> bool {
        for module in self.modules() {
            let name = module["name"].as_str().unwrap_or_default();
            for entry in entries(&module["plugin"]).iter().filter(|entry| entry["name"] == JSON_PLUGIN) {
                let Some((_, datastore)) = entry["datastore"].as_str().and_then(|it| it.split_once(':')) else {
                    continue;
                };
                let suffix = if ["startup", "factory-default"].contains(&datastore) { "" } else { ".perm" };
                if !repository.join(format!("data/{name}.{datastore}{suffix}")).exists() {
                    return false;
                }
            }
        }
        true
    }

    /// Whether libyang finds the source of every listed module, and of all that those import.
    pub fn has_its_sources(&self, repository: &Path) -> Result<bool> {
        // SAFETY: it gives a static string.
        let libyangs_own = unsafe { from_c(ly_yang_module_dir()) }.unwrap_or_default();
        let folders = to_c(format!("{}:{libyangs_own}", repository.join("yang").display()))?;
        let mut wanted = Vec::new();
        for module in self.modules() {
            let name = to_c(module["name"].as_str().unwrap_or_default())?;
            wanted.push((name, module["revision"].as_str().map(to_c).transpose()?));
        }

        log::redirect();
        let options = ly::LY_CTX_DISABLE_SEARCHDIR_CWD | ly::LY_CTX_EXPLICIT_COMPILE;
        let mut context = ptr::null_mut();
        // SAFETY: the strings are C strings, or null for no revision. The context is used only if libyang has made it,
        // and nothing of it outlives this block.
        unsafe {
            if ly::ly_ctx_new(folders.as_ptr(), options, &mut context) != ly::LY_ERR::LY_SUCCESS {
                return Ok(false);
            }
            let is_complete = wanted.iter().all(|(name, revision)| {
                !ly::ly_ctx_load_module(context, name.as_ptr(), or_null(revision), ptr::null_mut()).is_null()
            });
            ly::ly_ctx_destroy(context);
            Ok(is_complete)
        }
    }

    fn modules(&self) -> &[Value] {
        self.0.pointer(MODULES).map_or(&[], entries)
    }
}

fn entries(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn entries_mut(list: Option<&mut Value>) -> &mut [Value] {
    match list {
        Some(Value::Array(entries)) => entries,
        _ => &mut [],
    }
}
