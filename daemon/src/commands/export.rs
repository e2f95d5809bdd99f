//! `nestor yang export`

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use nestor_yang::MODULES;
use yang5::schema::{SchemaOutputFormat, SchemaPrinterFlags};

/// Every sysrepo repository has these.
const SYSREPO_MODULES: [&str; 5] =
    ["sysrepo", "sysrepo-factory-default", "sysrepo-monitoring", "sysrepo-notifications", "sysrepo-plugind"];

pub fn run(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let mut context = nestor_yang::context()?;
    for name in SYSREPO_MODULES {
        context.load_module(name, None, &[]).with_context(|| format!("cannot load the YANG module {name}"))?;
    }
    for module in context.modules(false) {
        let ours = MODULES.iter().find(|ours| ours.name == module.name());
        let text = match (ours, module.filepath()) {
            (Some(ours), _) => ours.text.to_owned(),
            (None, Some(source)) => fs::read_to_string(source).with_context(|| format!("cannot read {source}"))?,
            (None, None) => module.print_string(SchemaOutputFormat::YANG, SchemaPrinterFlags::empty())?,
        };
        let revision = module.revision().map(|revision| format!("@{revision}")).unwrap_or_default();
        let path = folder.join(format!("{}{revision}.yang", module.name()));
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
