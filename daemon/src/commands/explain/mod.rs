//! `nestor explain`

use anyhow::{Result, bail};
use clap::Args;

use crate::cli::Location;

/// Show what a client would be offered, and why.
#[derive(Debug, Args)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    instance: Location,
}

pub fn run(_: &Arguments) -> Result<()> {
    bail!("this build of Nestor cannot explain a client")
}
