//! Options as a person types them: `NAME=DATA`.

use super::custom::{Definitions, check_code};
use super::encode;
use crate::family::Family;

impl<'a> Definitions<'a> {
    /// The code of an option that is given by name or by number.
    pub fn typed_code<F: Family>(&self, space: &str, name: &str) -> Result<u16, String> {
        let code = name.parse().ok().or_else(|| self.code::<F>(space, name));
        let code = code.ok_or_else(|| self.unknown_name::<F>(space, name))?;
        check_code::<F>(space, code).map(|()| code)
    }

    /// The code and payload. The data is as in `option-data`, or else the bytes themselves after `0x`.
    pub fn typed<F: Family>(&self, space: &'a str, text: &str) -> Result<(u16, Vec<u8>), String> {
        let (name, data) = text.split_once('=').unwrap_or((text, ""));
        let code = self.typed_code::<F>(space, name.trim())?;
        if matches!(data, "" | "0x") {
            return Ok((code, Vec::new()));
        }
        let is_raw = data.starts_with("0x") && !data.contains(',');
        let Some(definition) = self.by_code::<F>(space, code).filter(|it| !is_raw && !it.fields.is_empty()) else {
            return Ok((code, encode::bytes(data)?));
        };
        match encode::from_csv::<F>(definition, data)? {
            encoded if encoded.surplus == 0 => Ok((code, encoded.payload)),
            encoded => Err(format!("it has {} value(s) too many; write \\, for a comma in text", encoded.surplus)),
        }
    }
}
