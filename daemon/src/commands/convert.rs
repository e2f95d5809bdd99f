//! `nestor convert`

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use nestor_translator::{Server, kea};
use serde_json::Map;
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

use crate::cli::{Form, Model};
use crate::files::{self, Findings};

pub fn run(path: &Path, form: Form, Model::Kea: Model) -> Result<()> {
    let context = nestor_yang::context()?;
    let mut findings = Findings::default();
    let config = files::read(&context, path, &mut findings);
    findings.finish(|warning| eprintln!("{warning}"))?;
    let print = |format| nestor_datastore::print(&config.tree, format, DataPrinterFlags::WITH_SIBLINGS);
    let text = match form {
        Form::KeaJson => kea_file(path, &config.tree, &config.servers)?,
        Form::YangXml => print(DataFormat::XML)?,
        Form::YangJson => print(DataFormat::JSON)?,
    };
    io::stdout().write_all(text.as_bytes()).context("cannot write to standard output")
}

fn kea_file(path: &Path, tree: &DataTree<'_>, servers: &[Server]) -> Result<String> {
    let mut file = Map::new();
    for &server in servers {
        let config = kea::to_json(tree, server).map_err(|errors| {
            let lines: Vec<String> = errors.iter().map(|error| format!("{}: {error}", path.display())).collect();
            anyhow!(lines.join("\n"))
        })?;
        file.insert(server.section().to_owned(), config);
    }
    Ok(serde_json::to_string_pretty(&file)? + "\n")
}
