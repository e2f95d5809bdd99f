//! `nestor convert`

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context as _, Result, anyhow, bail};
use nestor_translator::{Server, ietf, kea, translate};
use serde_json::{Map, Value};
use yang5::context::Context;
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

use crate::cli::{Form, Model};
use crate::companion::Companion;
use crate::files::{self, Findings};

pub fn run(path: &Path, form: Form, model: Model) -> Result<()> {
    if (form, model) == (Form::KeaJson, Model::Ietf) {
        bail!("--model ietf goes with --to yang-xml or yang-json; an IETF file is read without it");
    }
    let context = nestor_yang::context()?;
    let mut findings = Findings::default();
    let config = files::read(&context, path, &mut findings);
    findings.finish(|warning| eprintln!("{warning}"))?;
    let mut servers = Vec::new();
    for &server in &config.servers {
        servers.push((server, translate(&config.tree, server).map_err(|errors| failure(path, &errors))?.json));
    }
    let mut companions = Vec::new();
    for companion in Companion::ALL {
        let json = companion.read(&config.tree).map_err(|errors| failure(path, &errors))?;
        companions.extend((!json.is_null()).then_some((companion, json)));
    }
    let text = if form == Form::KeaJson {
        let mut file: Map<_, _> =
            servers.into_iter().map(|(server, json)| (server.section().to_owned(), json)).collect();
        file.extend(companions.into_iter().map(|(companion, json)| (companion.section().key().to_owned(), json)));
        serde_json::to_string_pretty(&file)? + "\n"
    } else {
        let format = if form == Form::YangXml { DataFormat::XML } else { DataFormat::JSON };
        let mut tree = in_model(&context, path, servers, model)?;
        for (companion, json) in companions {
            tree.merge(&companion.to_yang(&context, json).map_err(|errors| failure(path, &errors))?)?;
        }
        nestor_datastore::print(&tree, format, DataPrinterFlags::WITH_SIBLINGS)?
    };
    if config.roots().contains(&"/nestor-dhcp:settings") {
        eprintln!("{}: warning: left out: nestor-dhcp's settings belong to neither server", path.display());
    }
    io::stdout().write_all(text.as_bytes()).context("cannot write to standard output")
}

fn in_model<'a>(
    context: &'a Context,
    path: &Path,
    servers: Vec<(Server, Value)>,
    model: Model,
) -> Result<DataTree<'a>> {
    let mut all = DataTree::new(context);
    for (server, json) in servers {
        let (tree, misfits) = match model {
            Model::Kea => (kea::to_yang(context, server, json).map_err(|errors| failure(path, &errors))?, Vec::new()),
            Model::Ietf => ietf::to_yang(context, server, json).map_err(|error| failure(path, &[error]))?,
        };
        misfits.iter().for_each(|misfit| eprintln!("{}: warning: {}.{misfit}", path.display(), server.section()));
        all.merge(&tree)?;
    }
    Ok(all)
}

fn failure(path: &Path, errors: &[impl std::fmt::Display]) -> anyhow::Error {
    anyhow!(errors.iter().map(|error| format!("{}: {error}", path.display())).collect::<Vec<_>>().join("\n"))
}
