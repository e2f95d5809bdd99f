//! The service can write only to its own folders, so the sockets and log files of an imported configuration move there.

use std::path::Path;

use anyhow::{Result, anyhow};
use nestor_translator::kea;
use serde_json::Value;
use yang5::data::Data;

use crate::companion::Companion;
use crate::files::FileConfig;
use crate::management::vet;

const LOG_FOLDER: &str = "/var/log/nestor";

/// Gives a line of the report for each that has moved.
pub fn move_in(config: &mut FileConfig<'_>, sockets: &Path) -> Result<Vec<String>> {
    let (context, mut report) = (config.tree.context(), Vec::new());
    for server in config.from_kea.clone() {
        let mut json = kea::to_json(&config.tree, server).map_err(vet::failure)?;
        if relocate(&mut json, sockets, &mut report) {
            let moved = kea::to_yang(context, server, json).map_err(|errors| anyhow!("{}", errors[0]))?;
            config.tree.remove(&server.config_path())?;
            config.tree.merge(&moved)?;
        }
    }
    for companion in Companion::ALL {
        let mut json = companion.read(&config.tree).map_err(vet::failure)?;
        if relocate(&mut json, sockets, &mut report) {
            config.tree.remove(companion.root())?;
            config.tree.merge(&companion.to_yang(context, json).map_err(|errors| anyhow!("{}", errors[0]))?)?;
        }
    }
    Ok(report)
}

/// The entries of a list, or the one object that stands for it.
fn entries(value: &mut Value) -> Vec<&mut Value> {
    match value {
        Value::Array(list) => list.iter_mut().collect(),
        one => vec![one],
    }
}

fn members<'a>(scope: &'a mut Value, start: &'a str) -> impl Iterator<Item = &'a mut Value> {
    let all = scope.as_object_mut().into_iter().flatten();
    all.filter(move |(key, _)| key.starts_with(start)).flat_map(|(_, value)| entries(value))
}

fn relocate(json: &mut Value, sockets: &Path, report: &mut Vec<String>) -> bool {
    let before = report.len();
    let mut into = |folder: &Path, name: &mut Value| {
        let old = Path::new(name.as_str().unwrap_or_default());
        let Some(new) = old.file_name().map(|bare| folder.join(bare)).filter(|new| folder.join(old) != *new) else {
            return;
        };
        report.push(format!("not carried: the folder of {}; it is now {}", old.display(), new.display()));
        *name = new.to_string_lossy().into();
    };
    members(json, "control-socket")
        .filter_map(|socket| socket.get_mut("socket-name"))
        .for_each(|name| into(sockets, name));
    let outputs =
        members(json, "loggers").flat_map(|logger| members(logger, "output")).filter_map(|it| it.get_mut("output"));
    let is_file =
        |name: &&mut Value| name.as_str().is_some_and(|name| name.starts_with('/') && !name.starts_with("/dev/"));
    outputs.filter(is_file).for_each(|name| into(Path::new(LOG_FOLDER), name));
    report.len() > before
}
