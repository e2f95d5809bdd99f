//! Compares running with startup, without the locks that a provider of state must not take.

use yang5::data::{DataFormat, DataPrinterFlags};

use crate::rows::parse_stored;
use crate::{Connection, Datastore, ErrorKind, GetOptions, Result, Schema, print};

impl Connection {
    /// Whether running differs from startup, in the modules that this user can read. It takes no lock, unless a module
    /// is kept by another plugin than Nestor's or sysrepo's usual one.
    pub fn has_unsaved_changes(&self, schema: &Schema) -> Result<bool> {
        let database = self.storage().database();
        if database.exists() && database.read(|reader| reader.has_unsaved_changes())? {
            return Ok(true);
        }
        let configurable = schema.modules(false).filter(|it| it.is_implemented() && it.data().any(|it| it.is_config()));
        for module in configurable {
            if !self.keeps_rows_of(module.name())? && self.differs(schema, module.name())? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn differs(&self, schema: &Schema, module: &str) -> Result<bool> {
        let running = schema.default_plugins_text(Datastore::Running, module)?;
        let startup = schema.default_plugins_text(Datastore::Startup, module)?;
        let [running, startup] = match running.zip(startup) {
            Some((running, startup)) if running == startup => return Ok(false),
            Some((running, startup)) => [parse_stored(schema, &running), parse_stored(schema, &startup)],
            None => [Datastore::Running, Datastore::Startup]
                .map(|it| self.session(it)?.get(schema, &format!("/{module}:*"), GetOptions::default())),
        };
        if [&running, &startup].iter().any(|read| read.as_ref().is_err_and(|it| it.kind == ErrorKind::Unauthorized)) {
            return Ok(false);
        }
        // The files can differ in their defaults and empty containers alone.
        let text = |tree| print(&tree, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK);
        Ok(text(running?)? != text(startup?)?)
    }
}
