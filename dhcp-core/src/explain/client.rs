//! A client as a person describes it.

use std::ops::RangeInclusive;

use crate::family::Family;
use crate::hex;

/// The input leaves of nestor-dhcp's RPC `explain`, by name. The flags of `nestor explain` have the same names.
#[derive(Clone, Debug, Default)]
pub struct Description(pub Vec<(String, String)>);

impl Description {
    pub(super) fn all<'a>(&'a self, leaf: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |given| given.0 == leaf).map(|given| &*given.1)
    }

    pub(super) fn text<'a>(&'a self, leaf: &'a str) -> Option<&'a str> {
        self.all(leaf).next()
    }

    pub(super) fn flag(&self, leaf: &str) -> bool {
        self.text(leaf) == Some("true")
    }

    /// Each value of `leaf`, as `read` takes it. An error names the leaf and the value.
    pub(super) fn each<T>(&self, leaf: &str, read: impl Fn(&str) -> Result<T, String>) -> Result<Vec<T>, String> {
        self.all(leaf).map(|text| read(text).map_err(|reason| format!("{leaf} {text:?}: {reason}"))).collect()
    }

    pub(super) fn one<T>(&self, leaf: &str, read: impl Fn(&str) -> Result<T, String>) -> Result<Option<T>, String> {
        Ok(self.each(leaf, read)?.into_iter().next())
    }

    pub(super) fn addresses<F: Family>(&self, leaf: &str) -> Result<Vec<F::Addr>, String> {
        self.each(leaf, |text| text.parse().map_err(|_| format!("it is not an address for {}", F::NAME)))
    }

    pub(super) fn address<F: Family>(&self, leaf: &str) -> Result<Option<F::Addr>, String> {
        Ok(self.addresses::<F>(leaf)?.first().copied())
    }

    /// An identifier in any hex notation, or as `'text'`.
    pub(super) fn identifier(&self, leaf: &str, lengths: RangeInclusive<usize>) -> Result<Option<Vec<u8>>, String> {
        let advice =
            || format!("write {} to {} bytes in hexadecimal, or 'quoted text'", lengths.start(), lengths.end());
        self.one(leaf, |text| hex::decode_or_quoted(text).filter(|it| lengths.contains(&it.len())).ok_or_else(advice))
    }

    /// What a relay says of a port. That is usually text, so it is bytes only after `0x` or in pairs between colons.
    pub(super) fn label(&self, leaf: &str) -> Result<Option<Vec<u8>>, String> {
        self.one(leaf, |text| {
            let is_pairs = text.contains(':') && text.split(':').all(|pair| pair.len() == 2);
            match hex::decode_or_quoted(text).filter(|_| is_pairs || text.starts_with("0x") || text.starts_with('\'')) {
                None if text.starts_with("0x") => Err("it is not hexadecimal; for text, add 'quotes'".to_owned()),
                bytes => Ok(bytes.unwrap_or_else(|| text.into())),
            }
        })
    }

    /// Refuses the first of `leaves` that is given.
    pub(super) fn lacks<F: Family>(&self, leaves: &[&str]) -> Result<(), String> {
        let given = leaves.iter().find(|leaf| self.all(leaf).next().is_some());
        given.map_or(Ok(()), |leaf| Err(format!("{leaf} has no meaning in {}", F::NAME)))
    }
}
