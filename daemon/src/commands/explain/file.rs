//! Explaining against a configuration file, with no daemon.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use nestor_dhcp_core::explain::{self, Description, Setting};
use nestor_dhcp_core::file::{self, Document};
use nestor_dhcp_core::{Diagnostic, Duid, JsonPath, Protocol, Timestamp, V4, V6};
use nestor_translator::{Server, Translation, translate};
use serde_json::Value;

use crate::files::{self, Findings};
use crate::management::vet;

/// A DUID-LL for a server that does not exist. It is not shown.
const SERVER_DUID: [u8; 10] = [0, 3, 0, 1, 2, 0, 0, 0, 0, 0];

pub fn explain(path: &Path, server: Option<Server>, leaves: Vec<(&str, String)>) -> Result<Value> {
    let (context, mut findings) = (nestor_yang::context()?, Findings::default());
    let config = files::read_checked(&context, &[path.to_owned()], None, &mut findings);
    findings.finish(|warning| eprintln!("{warning}"))?;
    let server = server.or(config.servers.first().copied()).unwrap_or(Server::Dhcp4);
    ensure!(config.servers.contains(&server), "{} does not configure {}", path.display(), server.section());
    let translation = translate(&config.tree, server).map_err(|errors| failure(path, &errors))?;
    // A pipe cannot be read again for its lines and columns, so it gets YANG paths.
    let has_lines = config.from_kea.contains(&server) && path.is_file();
    let document = has_lines.then(|| file::read(path, &mut |path| fs::read(path))).transpose();
    let document = document.map_err(|errors| failure(path, &errors))?;
    let source = Source { path, translation, document };
    let client = Description(leaves.into_iter().map(|(leaf, value)| (leaf.to_owned(), value)).collect());
    match server {
        Server::Dhcp4 => source.explain::<V4>((), &client),
        Server::Dhcp6 => source.explain::<V6>(Duid::new(&SERVER_DUID).context("no DUID")?, &client),
    }
}

struct Source<'a> {
    path: &'a Path,
    translation: Translation<'a>,
    document: Option<Document>,
}

impl Source<'_> {
    fn explain<F: Protocol>(&self, identity: F::Identity, client: &Description) -> Result<Value> {
        let written =
            self.document.as_ref().and_then(|it| if F::IS_V4 { it.dhcp4.as_ref() } else { it.dhcp6.as_ref() });
        let json = written.unwrap_or(&self.translation.json);
        let locate = |path: &JsonPath| match self.document.as_ref().filter(|_| written.is_some()) {
            Some(document) => {
                let at = document.locate::<F>(&Diagnostic::warning(path.clone(), ""));
                format!("{}:{}:{}", at.file.display(), at.line, at.column)
            }
            None => self.translation.locate(path),
        };
        let vetted = vet::config::<F>(json).map_err(|errors| failure(self.path, &errors))?;
        let snapshot = vetted.rehearsal(&nestor_dhcp_core::Server::new(), identity);
        let setting = Setting { snapshot: &snapshot, json, locate: &locate, host: None, now: Timestamp::now() };
        explain::explain(&setting, client).map_err(|reason| anyhow!(reason))
    }
}

fn failure(path: &Path, errors: &[impl std::fmt::Display]) -> anyhow::Error {
    anyhow!(errors.iter().map(|error| format!("{}: {error}", path.display())).collect::<Vec<_>>().join("\n"))
}
