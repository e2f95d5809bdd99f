//! Opens the outputs that loggers name, once each. One that is open already stays so.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::Arc;

use nestor_dhcp_core::Diagnostic;
use nestor_dhcp_core::config::loggers::{Logger, Output, Target, Verbosity};
use serde_json::Value;

use super::Options;
use super::device::{Device, Rotation};
use super::layout::Layout;
use super::router::Router;
use super::sink::{Habits, Sink};

/// What each logger itself says: how much it admits, and its outputs with their layouts.
pub type Said = HashMap<String, (Option<Verbosity>, Vec<(Arc<Sink>, Arc<Layout>)>)>;

pub struct Opener<'a> {
    pub options: &'a Options,
    pub is_json: bool,
    pub opened: HashMap<Target, Opened>,
    pub said: Said,
}

/// An output, with what the entries that name it ask for.
pub struct Opened {
    pub sink: Arc<Sink>,
    flush: bool,
    max_size: Option<u64>,
    max_versions: Option<u32>,
}

impl Opened {
    pub fn habits(&self) -> Habits {
        let usual = Rotation::default();
        let max_size = self.max_size.unwrap_or(usual.max_size);
        let max_versions = self.max_versions.unwrap_or(usual.max_versions);
        Habits { gathers: !self.flush, rotation: Rotation { max_size, max_versions } }
    }
}

impl Opener<'_> {
    pub fn read(&mut self, server: &Value, root: &str) -> Result<(), Diagnostic> {
        for Logger { name, verbosity, outputs } in Logger::all_of(server, root)? {
            let ways = outputs.into_iter().map(|output| self.open(output)).collect::<Result<_, _>>()?;
            self.said.insert(name, (verbosity, ways));
        }
        Ok(())
    }

    fn open(&mut self, output: Output) -> Result<(Arc<Sink>, Arc<Layout>), Diagnostic> {
        let Output { place, target, pattern, flush, max_size, max_versions } = output;
        let target = resolve(&target, &self.options.folder);
        let earlier = self.opened.remove(&target);
        let mut opened = earlier.map_or_else(|| self.sink(&target), Ok).map_err(|error| {
            let what = if let Target::File(path) = &target { format!("file {path:?}") } else { "output".to_owned() };
            Diagnostic::error(place.key("output"), format!("cannot open the log {what}: {error}"))
        })?;
        opened.flush |= flush;
        if matches!(target, Target::File(_)) {
            let clash =
                |key| Diagnostic::error(place.key(key), format!("another logger gives this file another {key}"));
            agree(&mut opened.max_size, max_size).ok_or_else(|| clash("maxsize"))?;
            agree(&mut opened.max_versions, max_versions).ok_or_else(|| clash("maxver"))?;
        }
        let layout = if self.is_json { Layout::Json } else { pattern.map_or(Layout::kea(&target), Layout::Text) };
        let sink = Arc::clone(&opened.sink);
        self.opened.insert(target, opened);
        Ok((sink, Arc::new(layout)))
    }

    fn sink(&self, target: &Target) -> io::Result<Opened> {
        let sink = match Router::current().sinks.get(target) {
            Some(open) => Arc::clone(open),
            None => Arc::new(Sink::new(Device::open(target, &self.options.program())?)),
        };
        sink.start()?;
        Ok(Opened { sink, flush: false, max_size: None, max_versions: None })
    }
}

/// Takes `new` as the value, unless another has been given.
fn agree<T: Copy + PartialEq>(value: &mut Option<T>, new: Option<T>) -> Option<()> {
    new.is_none_or(|new| *value.get_or_insert(new) == new).then_some(())
}

/// Gives a file its real path, so that two names for it share one writer, and rotation renames no link.
pub fn resolve(target: &Target, folder: &Path) -> Target {
    let Target::File(name) = target else { return target.clone() };
    let path = folder.join(name);
    let in_real_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    match path.to_str() {
        Some("/dev/stdout") => Target::Stdout,
        Some("/dev/stderr") => Target::Stderr,
        _ => Target::File(path.canonicalize().ok().or_else(in_real_folder).unwrap_or(path)),
    }
}
