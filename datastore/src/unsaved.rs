//! Compares running with startup by their files, which sysrepo replaces whole.
//!
//! A provider of state cannot ask sysrepo: its reader holds running, so a writer that keeps all other readers out may be
//! waiting for the provider.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use yang5::data::{DataFormat, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};

use crate::text::from_c;
use crate::{Connection, Datastore, Error, GetOptions, Result, Schema, ffi, print};

impl Connection {
    /// Whether running differs from startup, in the modules that this user can read. It takes no lock, unless a module
    /// is kept by another plugin than sysrepo's usual one.
    pub fn has_unsaved_changes(&self, schema: &Schema) -> Result<bool> {
        let configurable = schema.modules(false).filter(|it| it.is_implemented() && it.data().any(|it| it.is_config()));
        for module in configurable {
            if self.differs(schema, module.name())? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn differs(&self, schema: &Schema, module: &str) -> Result<bool> {
        let files = [running_file(module), self.repository_path().join(format!("data/{module}.startup"))];
        let read = |file: &PathBuf| fs::read_to_string(file).map_err(|error| (error.kind(), Error::file(file)(error)));
        let [running, startup] = match read(&files[0]).and_then(|running| Ok([running, read(&files[1])?])) {
            Ok([running, startup]) if running == startup => return Ok(false),
            Ok(texts) => texts.map(|text| parse(schema, &text)),
            Err((ErrorKind::PermissionDenied, _)) => return Ok(false),
            Err((ErrorKind::NotFound, _)) => [Datastore::Running, Datastore::Startup]
                .map(|it| self.session(it)?.get(schema, &format!("/{module}:*"), GetOptions::default())),
            Err((_, error)) => return Err(error),
        };
        // The files can differ in their defaults and empty containers alone.
        let text = |tree| print(&tree, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK);
        Ok(text(running?)? != text(startup?)?)
    }
}

fn running_file(module: &str) -> PathBuf {
    // SAFETY: both give static strings.
    let [folder, prefix] = unsafe { [from_c(ffi::sr_get_shm_path()), from_c(ffi::sr_get_shm_prefix())] };
    PathBuf::from(folder.unwrap_or_default()).join(format!("{}_{module}.running", prefix.unwrap_or_default()))
}

fn parse<'s>(schema: &'s Schema, text: &str) -> Result<DataTree<'s>> {
    let (text, flags) = (text.replace('\0', " "), DataParserFlags::NO_VALIDATION);
    Ok(DataTree::parse_string(schema, text, DataFormat::JSON, flags, DataValidationFlags::empty())?)
}
