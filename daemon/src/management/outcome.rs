//! What a commit is to store, kept so as to tell later how much of it was stored.

use std::collections::{BTreeMap, BTreeSet};

use nestor_datastore::{Change, Result, print};
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

/// The new data of each module that a commit touches, as XML.
pub struct Outcome(BTreeMap<String, String>);

/// Some of its modules, with their data.
type Part<'a> = Vec<(&'a str, &'a str)>;

impl Outcome {
    pub fn of(change: &Change<'_>) -> Result<Self> {
        let modules = BTreeSet::from_iter(change.touched_modules()).into_iter();
        let data = modules.map(|module| text(&module, |xpath| change.get(xpath)).map(|text| (module, text)));
        data.collect::<Result<_>>().map(Self)
    }

    /// Only a power cut can have damaged it, and then it is of no use.
    pub fn from_json(bytes: &[u8]) -> Self {
        Self(serde_json::from_slice(bytes).unwrap_or_default())
    }

    pub fn to_json(&self) -> serde_json::Result<Vec<u8>> {
        serde_json::to_vec(&self.0)
    }

    pub fn shares_a_module_with(&self, change: &Change<'_>) -> bool {
        change.touched_modules().iter().any(|module| self.0.contains_key(module))
    }

    /// Whether the data of `change` has all of it.
    pub fn is_in(&self, change: &Change<'_>) -> bool {
        self.missing(|xpath| change.get(xpath)).is_ok_and(|missing| missing.is_empty())
    }

    /// What the data that `get` reads lacks, unless that is all of it or nothing.
    pub fn rest<'a>(&self, get: impl FnMut(&str) -> Result<DataTree<'a>>) -> Result<Option<Part<'_>>> {
        Ok(Some(self.missing(get)?).filter(|missing| (1..self.0.len()).contains(&missing.len())))
    }

    fn missing<'a>(&self, mut get: impl FnMut(&str) -> Result<DataTree<'a>>) -> Result<Part<'_>> {
        let mut missing = Vec::new();
        for (module, new) in &self.0 {
            if text(module, &mut get)? != *new {
                missing.push((&**module, &**new));
            }
        }
        Ok(missing)
    }
}

fn text<'a>(module: &str, get: impl FnOnce(&str) -> Result<DataTree<'a>>) -> Result<String> {
    print(&get(&format!("/{module}:*"))?, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK)
}
