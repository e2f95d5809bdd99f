//! `option-data`: reads the entries of one scope, and packs sub-options into their parents.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::custom::{Definitions, check_code, space_of};
use super::definition::Definition;
use super::{ConfiguredOption, OptionSet, VendorOptions, encode};
use crate::config::Guard;
use crate::family::Family;
use crate::grammar::Node;
use crate::wire;
use crate::wire::v4_writer::PIECE;

const V4_VENDOR_SPECIFIC: u16 = 125;
const MAX_NESTING: usize = 128;
const MAX_PAYLOAD: usize = u16::MAX as usize;
const UNDEFINED: &str = "it has no definition; add an \"option-def\", or give bytes with \"csv-format\": false";

struct Entry<'a> {
    node: Node<'a>,
    option: ConfiguredOption,
    encapsulates: Option<&'a str>,
}

/// The options of `scope`. `guard` reads the class tags of an entry.
pub(crate) fn read_options<'a, F: Family>(
    scope: &Node<'a>,
    definitions: &Definitions<'a>,
    guard: &mut dyn FnMut(&Node<'a>) -> Guard,
) -> OptionSet {
    let mut spaces: BTreeMap<&str, Vec<Entry<'_>>> = BTreeMap::new();
    for (position, node) in (0..).zip(scope.list("option-data")) {
        let space = space_of::<F>(&node);
        if let Some(entry) = read_entry::<F>(&node, space, definitions, guard(&node), position) {
            spaces.entry(space).or_default().push(entry);
        }
    }
    for entries in spaces.values_mut() {
        // Of two entries that both suit a client, Kea sends the later.
        entries.reverse();
        entries.sort_by_key(|entry| (entry.option.code, entry.option.guard.is_open()));
    }

    let mut packer = Packer { spaces: &spaces, packed: HashMap::new() };
    let options = packer.options::<F>(F::SPACE);
    let mut vendors = Vec::new();
    for space in spaces.keys() {
        let Some(enterprise) = enterprise_of(space) else { continue };
        vendors.push(VendorOptions { enterprise, options: packer.options::<F>(space) });
    }
    vendors.sort_by_key(|vendor| vendor.enterprise);

    for (&space, entries) in &spaces {
        if space != F::SPACE && enterprise_of(space).is_none() && !packer.packed.contains_key(space) {
            entries[0].node.warn(format!(
                "options of space {space:?} are never sent from here; add the option that encapsulates it to this list"
            ));
        }
    }
    OptionSet { options, vendors: vendors.into() }
}

fn enterprise_of(space: &str) -> Option<u32> {
    space.strip_prefix("vendor-")?.parse().ok()
}

fn read_entry<'a, F: Family>(
    node: &Node<'a>,
    space: &'a str,
    definitions: &Definitions<'a>,
    guard: Guard,
    position: u32,
) -> Option<Entry<'a>> {
    let name = node.text("name").filter(|name| !name.is_empty());
    let code = match (node.get("code"), name) {
        (Some(code), _) => code.as_integer()?,
        (None, Some(name)) => definitions
            .code::<F>(space, name)
            .or_else(|| node.section("name").refuse(definitions.unknown_name::<F>(space, name)))?,
        (None, None) => return node.refuse("an option-data entry needs \"name\" or \"code\""),
    };
    node.accept(check_code::<F>(space, code))?;
    let definition = definitions.by_code::<F>(space, code);
    if let (Some(name), Some(definition)) = (name, definition)
        && definition.name != name
        && definitions.code::<F>(space, name) != Some(code)
    {
        return node.refuse(format!("option {code} of space {space:?} is named {:?}, not {name:?}", definition.name));
    }

    let never_send = node.flag("never-send").unwrap_or(false);
    let mut data = payload::<F>(node, definition, never_send).unwrap_or_else(|reason| {
        let label = definition.map_or_else(|| code.to_string(), |known| format!("{} ({code})", known.name));
        node.section("data").error(format!("option {label}: {reason}"));
        Vec::new()
    });
    if F::IS_V4 && space == F::SPACE && code == V4_VENDOR_SPECIFIC && data.len() == 4 {
        // RFC 3925 section 4: a length follows the enterprise number, even if no sub-option does.
        data.push(0);
    }
    let always_send = node.flag("always-send").unwrap_or(false);
    let encapsulates = definition.and_then(|definition| definition.encapsulates);
    let is_container = encapsulates.is_some() && data.is_empty();
    Some(Entry {
        node: node.clone(),
        option: ConfiguredOption { code, data: data.into(), is_container, always_send, never_send, guard, position },
        encapsulates,
    })
}

fn payload<F: Family>(node: &Node<'_>, definition: Option<&Definition<'_>>, withheld: bool) -> Result<Vec<u8>, String> {
    let text = node.text("data").unwrap_or_default();
    match (definition, node.flag("csv-format")) {
        _ if text.is_empty() && (withheld || definition.is_none()) => Ok(Vec::new()),
        (Some(definition), None | Some(true)) => {
            let encoded = encode::from_csv::<F>(definition, text)?;
            if encoded.surplus > 0 {
                node.section("data").warn(format!(
                    "option {} has {} value(s) too many, which are left out as in Kea; write \\\\, for a comma in text",
                    definition.name, encoded.surplus
                ));
            }
            Ok(encoded.payload)
        }
        (Some(definition), Some(false)) => {
            let bytes = encode::bytes(text)?;
            encode::check_length(definition, &bytes).map(|()| bytes)
        }
        (None, Some(false)) => encode::bytes(text),
        // Kea's manual reads undefined options as bytes by default.
        (None, None) => encode::bytes(text).map_err(|_| UNDEFINED.into()),
        (None, _) => Err(UNDEFINED.into()),
    }
}

/// A long DHCPv4 sub-option is cut so that each piece, inside its `depth` parents, fits one piece of the option.
fn write_option<F: Family>(out: &mut Vec<u8>, code: u16, payload: &[u8], depth: usize) {
    let most = if F::IS_V4 { PIECE.saturating_sub(2 * depth).max(1) } else { MAX_PAYLOAD };
    for piece in payload.chunks(most).chain(payload.is_empty().then_some(payload)) {
        wire::write_option::<F>(out, code, piece);
    }
}

/// As in Kea, a parent takes its sub-options from its own scope alone.
struct Packer<'s, 'a> {
    spaces: &'s BTreeMap<&'a str, Vec<Entry<'a>>>,
    /// The wire form of each space met so far; `None` while it is being packed.
    packed: HashMap<&'a str, Option<Vec<u8>>>,
}

impl<'a> Packer<'_, 'a> {
    fn options<F: Family>(&mut self, space: &str) -> Box<[ConfiguredOption]> {
        let entries = self.spaces.get(space).into_iter().flatten();
        entries
            .map(|entry| ConfiguredOption { data: self.payload::<F>(entry, 0).into(), ..entry.option.clone() })
            .collect()
    }

    fn payload<F: Family>(&mut self, entry: &Entry<'a>, depth: usize) -> Vec<u8> {
        let mut payload = entry.option.data.to_vec();
        if let Some(space) = entry.encapsulates {
            match self.space::<F>(space, depth + 1) {
                Some(inner) => payload.extend(inner),
                None => entry.node.error(format!("space {space:?} contains itself, or nests over {MAX_NESTING} deep")),
            }
        }
        if payload.len() > MAX_PAYLOAD {
            entry.node.error(format!("the option's {} bytes pass the limit of {MAX_PAYLOAD}", payload.len()));
            payload.clear();
        }
        payload
    }

    fn space<F: Family>(&mut self, space: &'a str, depth: usize) -> Option<Vec<u8>> {
        if depth > MAX_NESTING {
            return None;
        }
        if let Some(known) = self.packed.get(space) {
            return known.clone();
        }
        self.packed.insert(space, None);
        let mut wire = Vec::new();
        for entry in self.spaces.get(space).into_iter().flatten().filter(|entry| !entry.option.never_send) {
            if !entry.option.guard.is_open() {
                let advice = "as in Kea, a sub-option is sent to every class; tag the option that contains it";
                entry.node.section("client-classes").warn(advice);
            }
            let payload = self.payload::<F>(entry, depth);
            write_option::<F>(&mut wire, entry.option.code, &payload, depth);
        }
        self.packed.insert(space, Some(wire.clone()));
        Some(wire)
    }
}
