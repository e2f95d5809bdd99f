//! `option-def`: definitions that a configuration adds to the standard ones.

use hashbrown::HashMap;

use super::definition::{Definition, Field, standard};
use crate::family::Family;
use crate::grammar::{Node, nearest};

/// The one standard DHCPv4 option whose layout is left to vendors.
const VENDOR_ENCAPSULATED: u16 = 43;

/// The definitions in force in one scope.
#[derive(Default)]
pub(crate) struct Definitions<'a> {
    by_code: HashMap<(&'a str, u16), Definition<'a>>,
    codes: HashMap<(&'a str, &'a str), u16>,
    /// The server's definitions, if these are a class's.
    outer: Option<&'a Definitions<'a>>,
}

impl<'a> Definitions<'a> {
    /// Reads the `option-def` of the server, or of a class given the server's.
    pub fn read<F: Family>(scope: &Node<'a>, outer: Option<&'a Self>) -> Self {
        let mut this = Self { outer, ..Self::default() };
        for entry in scope.list("option-def") {
            let space = space_of::<F>(&entry);
            if let Some(definition) = read_definition(&entry, space) {
                entry.accept(this.add::<F>(space, definition));
            }
        }
        this
    }

    fn add<F: Family>(&mut self, space: &'a str, definition: Definition<'a>) -> Result<(), String> {
        let Definition { code, name, .. } = definition;
        check_code::<F>(space, code)?;
        let top_level = space == F::SPACE;
        let left_to_vendors = F::IS_V4 && top_level && code == VENDOR_ENCAPSULATED;
        if self.outer.is_some() && !left_to_vendors && !(top_level && code >= 224) {
            return Err("a class may define only options 43 and 224 to 254; move this to the global scope".into());
        }
        if top_level
            && !left_to_vendors
            && let Some(taken) = standard::<F>(space).iter().find(|known| known.code == code || known.name == name)
        {
            return Err(format!(
                "the standard option {} ({}) cannot be redefined; to send other bytes in it, use \"csv-format\": false",
                taken.name, taken.code
            ));
        }
        if self.by_code.contains_key(&(space, code)) || self.codes.contains_key(&(space, name)) {
            return Err(format!("space {space:?} already defines option {code} or the name {name:?}"));
        }
        self.codes.insert((space, name), code);
        self.by_code.insert((space, code), definition);
        Ok(())
    }

    pub fn by_code<F: Family>(&self, space: &'a str, code: u16) -> Option<&Definition<'a>> {
        self.by_code.get(&(space, code)).or_else(|| match self.outer {
            Some(outer) => outer.by_code::<F>(space, code),
            None => standard::<F>(space).iter().find(|definition| definition.code == code),
        })
    }

    /// The code of the option `name`.
    pub fn code<F: Family>(&self, space: &str, name: &str) -> Option<u16> {
        self.codes.get(&(space, name)).copied().or_else(|| match self.outer {
            Some(outer) => outer.code::<F>(space, name),
            None => super::standard_code::<F>(space, name),
        })
    }

    pub(super) fn unknown_name<F: Family>(&self, space: &str, name: &str) -> String {
        let custom = self.codes.keys().filter(|key| key.0 == space).map(|key| key.1);
        let suggestion = nearest(name, standard::<F>(space).iter().map(|known| known.name).chain(custom));
        format!("space {space:?} has no option named {name:?}, standard or in \"option-def\"{suggestion}")
    }
}

pub(super) fn space_of<'a, F: Family>(entry: &Node<'a>) -> &'a str {
    entry.text("space").filter(|space| !space.is_empty()).unwrap_or(F::SPACE)
}

/// Codes 0 and 255 are PAD and END among DHCPv4's own options, but ordinary in any other space.
pub(super) fn check_code<F: Family>(space: &str, code: u16) -> Result<(), String> {
    let reserved = u16::from(space == F::SPACE);
    let highest = if F::IS_V4 { 255 - reserved } else { u16::MAX };
    if (reserved..=highest).contains(&code) {
        return Ok(());
    }
    Err(format!("option code {code} is outside {reserved} to {highest}, the codes of space {space:?}"))
}

fn read_definition<'a>(entry: &Node<'a>, space: &str) -> Option<Definition<'a>> {
    let (name, code) = (entry.text("name")?, entry.integer("code")?);
    let encapsulates = entry.text("encapsulate").filter(|inner| !inner.is_empty());
    let array = entry.flag("array").unwrap_or(false);
    let fields = entry.accept(fields(entry.text("type")?, entry.text("record-types").unwrap_or_default()))?;

    let is_word = |word: &str| {
        !word.is_empty()
            && word.trim_matches(['-', '_']) == word
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    if let Some(bad) = [name, space].into_iter().chain(encapsulates).find(|word| !is_word(word)) {
        return entry.refuse(format!("{bad:?} is not a name: use letters and digits, with - or _ between them"));
    }
    if array && fields.last().is_none_or(|field| field.is_unbounded()) {
        return entry.refuse("there can be no array of empty, string or binary values");
    }
    if array && encapsulates.is_some() {
        return entry.refuse("an array cannot encapsulate a space, since nothing marks where it ends");
    }
    if encapsulates == Some(space) {
        return entry.refuse(format!("option {name} cannot encapsulate its own space"));
    }
    Some(Definition { code, name, fields: fields.into(), array, encapsulates })
}

fn fields(kind: &str, record: &str) -> Result<Vec<Field>, String> {
    let field = |name: &str| {
        Field::NAMED.iter().find(|row| row.0 == name).map(|row| row.1).ok_or_else(|| {
            format!("unknown option type {name:?}{}", nearest(name, Field::NAMED.iter().map(|row| row.0)))
        })
    };
    let names = record.split(',').map(str::trim).filter(|name| !name.is_empty());
    let record = names.map(field).collect::<Result<Vec<_>, _>>()?;
    match (kind, &record[..]) {
        ("record", [] | [_]) => Err("a record needs at least two \"record-types\"".into()),
        ("record", [leading @ .., _]) if leading.iter().any(|field| field.is_unbounded()) => {
            Err("a string or binary field must be the last of its record".into())
        }
        ("record", _) => Ok(record),
        (_, [_, ..]) => Err("\"record-types\" needs \"type\": \"record\"".into()),
        ("empty", []) => Ok(Vec::new()),
        (_, []) => Ok(vec![field(kind)?]),
    }
}
