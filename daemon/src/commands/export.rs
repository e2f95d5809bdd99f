//! `nestor yang export`

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use nestor_yang::MODULES;
use yang5::schema::{SchemaOutputFormat, SchemaPrinterFlags};

pub fn run(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let context = nestor_yang::context()?;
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
