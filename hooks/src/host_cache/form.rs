//! A cached reservation as commands and files have it: with the keys of both families, and a subnet.

use nestor_dhcp_core::config::IdentifierKind;
use nestor_dhcp_core::hex::{self, Colons};
use nestor_dhcp_core::hook::Vocabulary;
use nestor_dhcp_core::{Config, Protocol, SubnetId};
use serde_json::{Map, Value, json};

use super::{Cached, GLOBAL};

/// Kea's id for a family in which a host has no subnet.
const NO_SUBNET: u32 = u32::MAX;
const NUMBERED: [&str; 3] = ["subnet-id", "client-classes", "option-data"];

fn blank() -> Value {
    json!({
        "hostname": "",
        "client-classes4": [], "client-classes6": [], "option-data4": [], "option-data6": [],
        "next-server": "0.0.0.0", "server-hostname": "", "boot-file-name": "", "host-id": 0,
    })
}

fn other_subnet_key<F: Protocol>() -> &'static str {
    if F::IS_V4 { "subnet-id6" } else { "subnet-id4" }
}

/// The subnet that an object names for this family.
pub fn subnet<F: Protocol>(object: &Value) -> Result<SubnetId, String> {
    let key = format!("subnet-id{}", F::DIGIT);
    let id = object.get(&key).or(object.get("subnet-id")).and_then(Value::as_u64).and_then(|id| id.try_into().ok());
    id.map(SubnetId).ok_or(format!("{key:?} takes the id of a subnet, as a whole number"))
}

/// The one identifier among the members of an object.
pub fn identifier(object: &Value) -> Result<(IdentifierKind, Vec<u8>), String> {
    let kinds: Vec<_> = IdentifierKind::ALL.into_iter().filter(|kind| object.get(kind.key()).is_some()).collect();
    let [kind] = kinds[..] else { return Err("exactly one identifier, such as \"hw-address\", is needed".into()) };
    let bytes = object[kind.key()].as_str().and_then(hex::decode_or_quoted).filter(|bytes| !bytes.is_empty());
    Ok((kind, bytes.ok_or_else(|| format!("{:?} takes hexadecimal digits", kind.key()))?))
}

pub fn read<F: Protocol>(object: &Value, config: &Config<F>, vocabulary: &Vocabulary<F>) -> Result<Cached, String> {
    let ((kind, id), blank, mut host) = (identifier(object)?, blank(), Map::new());
    for (key, value) in
        object.as_object().into_iter().flatten().filter(|(key, value)| blank[*key] != **value && **value != json!([]))
    {
        let own = key.strip_suffix(F::DIGIT).filter(|key| NUMBERED.contains(key)).unwrap_or(key);
        if !own.starts_with("subnet-id") && !matches!(own, "host-id" | "negative") {
            host.insert(own.into(), value.clone());
        }
    }
    let (subnet, host) = (subnet::<F>(object)?, host.into());
    vocabulary.host(config, Some(subnet).filter(|id| *id != GLOBAL), &host)?;
    let other_subnet = object[other_subnet_key::<F>()].as_u64();
    Ok(Cached { key: (kind, id, subnet), host, other_subnet, is_negative: object["negative"] == true })
}

pub fn write<F: Protocol>(Cached { key: (kind, id, subnet), host, other_subnet, is_negative }: &Cached) -> Value {
    let mut object = blank();
    for (key, value) in host.as_object().into_iter().flatten() {
        object[if NUMBERED.contains(&&**key) { format!("{key}{}", F::DIGIT) } else { key.clone() }] = value.clone();
    }
    object[format!("subnet-id{}", F::DIGIT)] = subnet.0.into();
    object[other_subnet_key::<F>()] = other_subnet.unwrap_or(NO_SUBNET.into()).into();
    let digits = Colons(id).to_string();
    object[kind.key()] = match kind {
        IdentifierKind::HwAddress | IdentifierKind::Duid => digits,
        _ => digits.replace(':', "").to_uppercase(),
    }
    .into();
    if *is_negative {
        object["negative"] = true.into();
    }
    object
}
