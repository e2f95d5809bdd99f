//! `nestor manuals`, which packaging runs: man pages and shell completions, made from the command line's definition.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::Command;

pub fn run(folder: &Path) -> Result<()> {
    let write = || -> std::io::Result<()> {
        fs::create_dir_all(folder)?;
        for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
            clap_complete::generate_to(shell, &mut Command::command(), "nestor", folder)?;
        }
        clap_mangen::generate_to(Command::command(), folder)
    };
    write().with_context(|| format!("cannot write to {}", folder.display()))
}
