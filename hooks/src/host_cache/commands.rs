//! The `cache-*` commands.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::hook::reply;
use nestor_dhcp_core::hook::result::{EMPTY, SUCCESS};
use nestor_durable::replace_file;
use serde_json::{Value, json};

use super::{Cached, HostCache, form};

impl<F: Protocol> HostCache<F> {
    pub(super) fn answer(&self, verb: &str, arguments: &Value) -> Result<Option<Value>, String> {
        let done = |text: String| reply(SUCCESS, text, None);
        let listed = |list: Vec<Value>| {
            reply(
                if list.is_empty() { EMPTY } else { SUCCESS },
                format!("{} entries returned.", list.len()),
                Some(list.into()),
            )
        };
        Ok(Some(match verb {
            "size" => {
                let size = self.cache.read().all().len();
                reply(SUCCESS, format!("{size} entries."), Some(json!({"size": size})))
            }
            "clear" => {
                self.cache.write().flush(usize::MAX);
                done("Cache cleared.".into())
            }
            "flush" => {
                let count =
                    arguments.as_u64().filter(|count| *count > 0).ok_or("\"arguments\" takes a number above 0")?;
                let mut cache = self.cache.write();
                let count = cache.all().len().min(count as usize);
                cache.flush(count);
                done(format!("Cache flushed ({count} entries removed)."))
            }
            "get" => listed(self.list(|_| true)),
            "get-by-id" => {
                let (kind, id) = form::identifier(arguments)?;
                listed(self.list(|entry| entry.key.0 == kind && entry.key.1 == id))
            }
            "insert" => done(self.insert(arguments, "inserted")?),
            "remove" if self.remove(arguments)? => done("Host removed.".into()),
            "remove" => reply(EMPTY, "Host not removed (not found).", None),
            "write" => done(self.save(&self.path(arguments)?)?),
            "load" => done(self.insert(&load(&self.path(arguments)?)?, "loaded")?),
            _ => return Ok(None),
        }))
    }

    fn list(&self, is_wanted: impl Fn(&Cached) -> bool) -> Vec<Value> {
        let entries: Vec<_> = self.cache.read().all().filter(|entry| is_wanted(entry)).cloned().collect();
        entries.iter().map(|entry| form::write::<F>(entry)).collect()
    }

    /// Takes one entry or a list; all of them, or none.
    fn insert(&self, entries: &Value, verb: &str) -> Result<String, String> {
        let snapshot = self.site.snapshot().ok_or("the server has stopped")?;
        let read = |(place, entry)| {
            form::read(entry, snapshot.config(), &self.vocabulary).map_err(|reason| format!("entry {place}: {reason}"))
        };
        let entries = (1..).zip(entries.as_array().map_or(std::slice::from_ref(entries), Vec::as_slice));
        let entries = entries.map(read).collect::<Result<Vec<_>, _>>()?;
        let count = entries.len();
        let displaced: usize = entries.into_iter().map(|entry| self.cache.write().insert(Arc::new(entry))).sum();
        Ok(format!("{count} entries {verb} ({displaced} overwritten by more recent entries)."))
    }

    fn remove(&self, arguments: &Value) -> Result<bool, String> {
        let (subnet, mut cache) = (form::subnet::<F>(arguments)?, self.cache.write());
        let key = match arguments.get("ip-address") {
            Some(address) => {
                let address =
                    address.as_str().and_then(|text| text.parse().ok()).ok_or("\"ip-address\" takes an address")?;
                cache.at(subnet, address).map(|entry| entry.key.clone())
            }
            None => form::identifier(arguments).map(|(kind, id)| Some((kind, id, subnet)))?,
        };
        Ok(key.is_some_and(|key| cache.remove(&key)))
    }

    fn path(&self, name: &Value) -> Result<PathBuf, String> {
        let path = self.folder.join(name.as_str().ok_or("\"arguments\" takes the name of a file")?);
        let is_inside = path.parent() == Some(&self.folder) && path.file_name().is_some() && !path.is_symlink();
        is_inside.then_some(path).ok_or_else(|| format!("{name} is not a file in {:?}", self.folder))
    }

    /// It replaces nothing but an earlier copy.
    fn save(&self, path: &Path) -> Result<String, String> {
        if path.exists() && !load(path).is_ok_and(|present| present.is_array()) {
            return Err(format!("{path:?} is not a copy of the cache; choose another"));
        }
        let list = self.list(|_| true);
        let text = format!("{:#}\n", json!(list));
        replace_file(path, 0o666, |mut file| file.write_all(text.as_bytes()))
            .map_err(|error| format!("{path:?}: {error}"))?;
        Ok(format!("{} entries dumped to '{}'.", list.len(), path.display()))
    }
}

fn load(path: &Path) -> Result<Value, String> {
    let bytes = fs::read(path).map_err(|error| format!("{path:?}: {error}"))?;
    let text = nestor_dhcp_core::file::decode(&bytes).ok_or_else(|| format!("{path:?} is neither UTF-8 nor UTF-16"))?;
    serde_json::from_str(&text).map_err(|error| format!("{path:?}: {error}"))
}
