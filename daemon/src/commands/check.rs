//! `nestor check`

use std::path::PathBuf;

use anyhow::Result;

use crate::files::{self, Findings};

pub fn run(paths: &[PathBuf]) -> Result<()> {
    let context = nestor_yang::context()?;
    let mut findings = Findings::default();
    // Each file is a configuration of its own, so two of them may name one server.
    for path in paths {
        files::read_checked(&context, std::slice::from_ref(path), None, &mut findings);
    }
    findings.finish(|warning| eprintln!("{warning}"))
}
