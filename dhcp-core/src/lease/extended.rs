//! What relays said about a client, kept in its lease's `user-context` under `ISC`, in Kea's form.

use std::fmt::Write;
use std::net::Ipv6Addr;

use serde_json::{Map, Value, json};

use crate::config::ExtendedInfoChecks;
use crate::family::{Family, V4, V6};
use crate::hex;
use crate::wire::v6::{Relay, code};
use crate::wire::{self, v4::agent};

const OURS: &str = "ISC";
const AGENT_INFO: &str = "relay-agent-info";
const RELAY_INFO: &str = "relay-info";
/// The name of `RELAY_INFO` before Kea 2.3.2.
const OLD_RELAY_INFO: &str = "relays";
const IDS: [&str; 2] = ["remote-id", "relay-id"];

/// What the relays added to a packet.
#[derive(Clone, Copy)]
pub(crate) enum Relayed<'a> {
    /// The payload of option 82.
    Agent(&'a [u8]),
    /// The Relay-forward messages, outermost first.
    Relays(&'a [Relay<'a>]),
}

impl Relayed<'_> {
    /// `context` with this in it, in place of any earlier note.
    pub fn note_in(self, context: &str) -> String {
        let (key, note) = match self {
            Self::Agent(options) => (AGENT_INFO, agent_note(&in_order::<V4>(options, None))),
            Self::Relays(relays) => (RELAY_INFO, relays.iter().map(relay_note).collect()),
        };
        with_note(context, [OURS, key], note)
    }
}

/// A lease's context with `note` under the key of its owner.
pub fn with_note(context: &str, [owner, key]: [&str; 2], note: Value) -> String {
    let mut context: Map<String, Value> = serde_json::from_str(context).unwrap_or_default();
    let notes = context.entry(owner).or_insert(Value::Null);
    if !notes.is_object() {
        *notes = Value::Null;
    }
    notes[key] = note;
    context_text(&context.into())
}

/// The payload of the option 82 that is noted in a lease's context.
pub fn noted_agent_options(context: &str) -> Option<Vec<u8>> {
    let context: Value = serde_json::from_str(context).ok()?;
    let note = context.get(OURS)?.get(AGENT_INFO)?;
    bytes_of(note.get("sub-options").unwrap_or(note)).filter(|options| !options.is_empty())
}

/// The remote ids, and the relay ids, that are noted in a lease's context.
pub fn noted_relay_ids(context: &str) -> [Vec<Vec<u8>>; 2] {
    let context: Value =
        context.contains(OURS).then(|| serde_json::from_str(context).ok()).flatten().unwrap_or_default();
    let notes = context[OURS][RELAY_INFO].as_array().into_iter().flatten().chain([&context[OURS][AGENT_INFO]]);
    IDS.map(|key| notes.clone().filter_map(|note| bytes_of(note.get(key)?)).collect())
}

/// A stored lease's context with an old note brought up to date, or a bad one taken out; `None` if it is sound.
pub(crate) fn mended<F: Family>(context: &str, level: ExtendedInfoChecks) -> Option<String> {
    if level == ExtendedInfoChecks::None || !context.contains(OURS) {
        return None;
    }
    let before: Map<String, Value> = serde_json::from_str(context).ok()?;
    let mut context = before.clone();
    let ours = context.get_mut(OURS)?;
    if let Some(ours) = ours.as_object_mut() {
        let (key, is_sound) = if F::IS_V4 {
            if let Some(options) = ours.get(AGENT_INFO).and_then(bytes_of) {
                ours.insert(AGENT_INFO.into(), agent_note(&options));
            }
            (AGENT_INFO, is_sound_agent_note as fn(&Value, ExtendedInfoChecks) -> bool)
        } else {
            if let Some(mut relays) = ours.remove(OLD_RELAY_INFO) {
                for note in relays.as_array_mut().into_iter().flatten().filter(|note| note.is_object()) {
                    add_ids::<V6>(note, &note.get("options").and_then(bytes_of).unwrap_or_default());
                }
                ours.insert(RELAY_INFO.into(), relays);
            }
            (RELAY_INFO, are_sound_relay_notes as _)
        };
        if ours.get(key).is_some_and(|note| !is_sound(note, level)) {
            ours.remove(key);
        }
    }
    if ours.as_object().is_none_or(Map::is_empty) {
        context.remove(OURS);
    }
    (context != before).then(|| if context.is_empty() { String::new() } else { context_text(&context.into()) })
}

fn is_sound_agent_note(note: &Value, level: ExtendedInfoChecks) -> bool {
    note.as_object().is_some_and(|members| !members.is_empty())
        && note["sub-options"]
            .as_str()
            .map_or(level < ExtendedInfoChecks::Strict || note.get("sub-options").is_none(), |text| {
                hex::decode(text).is_some()
            })
        && (level < ExtendedInfoChecks::Strict || has_sound_ids(note))
        && (level < ExtendedInfoChecks::Pedantic || has_only(note, &["sub-options"]))
}

fn are_sound_relay_notes(notes: &Value, level: ExtendedInfoChecks) -> bool {
    let is_sound = |note: &Value| {
        let has_address = |key| note[key].as_str().is_some_and(|text| text.parse::<Ipv6Addr>().is_ok());
        note.is_object()
            && note.get("options").is_none_or(|options| bytes_of(options).is_some())
            && (level < ExtendedInfoChecks::Strict || has_address("link") && has_sound_ids(note))
            && (level < ExtendedInfoChecks::Pedantic
                || has_address("peer") && note["hop"].is_i64() && has_only(note, &["hop", "link", "peer", "options"]))
    };
    notes.as_array().is_some_and(|notes| !notes.is_empty() && notes.iter().all(is_sound))
}

fn has_sound_ids(note: &Value) -> bool {
    IDS.iter().filter_map(|key| note.get(key)).all(|id| bytes_of(id).is_some_and(|bytes| !bytes.is_empty()))
}

fn has_only(note: &Value, keys: &[&str]) -> bool {
    let mut members = note.as_object().into_iter().flat_map(Map::keys).map(String::as_str);
    members.all(|key| keys.contains(&key) || IDS.contains(&key) || key == "comment")
}

fn agent_note(options: &[u8]) -> Value {
    let mut note = json!({"sub-options": format!("0x{}", digits(options))});
    add_ids::<V4>(&mut note, options);
    note
}

fn relay_note(relay: &Relay<'_>) -> Value {
    let (link, peer) = (relay.link_address().to_string(), relay.peer_address().to_string());
    let mut note = json!({"hop": relay.hop_count(), "link": link, "peer": peer});
    let options = in_order::<V6>(relay.options, Some(code::RELAY_MESSAGE));
    if !options.is_empty() {
        note["options"] = format!("0x{}", digits(&options)).into();
    }
    add_ids::<V6>(&mut note, &options);
    note
}

/// Spells out the two options that leasequery searches by.
fn add_ids<F: Family>(note: &mut Value, options: &[u8]) {
    let codes = if F::IS_V4 { [agent::REMOTE_ID, agent::RELAY_ID] } else { [code::REMOTE_ID, code::RELAY_ID] };
    for (key, code) in IDS.into_iter().zip(codes) {
        if let Some(id) = wire::find::<F>(options, code).filter(|id| !id.is_empty()) {
            note[key] = digits(id).into();
        }
    }
}

/// A run of options by rising code, less one.
fn in_order<F: Family>(options: &[u8], without: Option<u16>) -> Vec<u8> {
    let mut run = Vec::with_capacity(options.len());
    for (code, payload) in wire::options::<F>(options).filter(|option| Some(option.0) != without) {
        wire::write_option::<F>(&mut run, code, payload);
    }
    wire::sort_options::<F>(&mut run, 0);
    run
}

fn digits(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        let _ = write!(text, "{byte:02X}");
        text
    })
}

fn bytes_of(value: &Value) -> Option<Vec<u8>> {
    hex::decode(value.as_str()?)
}

/// JSON as Kea writes it, so that an unchanged note compares equal to one from its lease file.
pub fn context_text(value: &Value) -> String {
    match value {
        Value::Array(list) => format!("[ {} ]", list.iter().map(context_text).collect::<Vec<_>>().join(", ")),
        Value::Object(object) if object.is_empty() => "{ }".into(),
        Value::Object(object) => {
            let mut members: Vec<_> = object.iter().collect();
            members.sort_by_key(|member| member.0);
            let members = members.into_iter().map(|(key, value)| format!("{}: {}", json!(key), context_text(value)));
            format!("{{ {} }}", members.collect::<Vec<_>>().join(", "))
        }
        scalar => scalar.to_string(),
    }
}
