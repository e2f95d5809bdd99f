//! Kea configuration, from the bytes of a file to the checked model.

// The helpers outside `#[test]` functions fail by panicking too.
#![allow(clippy::unwrap_used)]

mod files;
mod legacy;
mod model;
mod mutations;
mod options;
mod reference;
mod refusals;

use std::io;
use std::path::Path;

use nestor_dhcp_core::file::{self, Document};
use nestor_dhcp_core::{Config, Diagnostic, Family};
use serde_json::Value;

/// Reads the first of some files held in memory.
fn read_files(files: &[(&str, &[u8])]) -> Result<Document, Vec<String>> {
    let mut load = |path: &Path| {
        let found = files.iter().find(|(name, _)| Path::new(name) == path);
        found.map(|(_, bytes)| bytes.to_vec()).ok_or_else(|| io::ErrorKind::NotFound.into())
    };
    file::read(Path::new(files[0].0), &mut load).map_err(|errors| errors.iter().map(ToString::to_string).collect())
}

fn read(text: impl AsRef<[u8]>) -> Result<Document, Vec<String>> {
    read_files(&[("kea.conf", text.as_ref())])
}

fn build<F: Family>(server: Value) -> Config<F> {
    Config::from_json(&server).unwrap().0
}

fn errors<F: Family>(server: &Value) -> Vec<String> {
    let findings = Config::<F>::from_json(server).err().unwrap_or_default();
    findings.into_iter().filter(Diagnostic::is_error).map(|error| error.to_string()).collect()
}
