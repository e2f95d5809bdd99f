//! A name-change request, and its form on Kea's wire.

use std::net::IpAddr;

use chrono::{DateTime, NaiveDateTime};
use data_encoding::{HEXUPPER, HEXUPPER_PERMISSIVE};
use nestor_dhcp_core::config::{ConflictResolution, DnsUpdates};
use nestor_dhcp_core::{Family, Lease, LeaseKind};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::message::Name;

const TIME: &str = "%Y%m%d%H%M%S";

#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub adds: bool,
    pub forward: bool,
    pub reverse: bool,
    pub name: Name,
    pub address: IpAddr,
    /// The record that says whose name it is (RFC 4701).
    pub dhcid: Vec<u8>,
    /// In seconds since 1970.
    pub expires: i64,
    pub ttl: u32,
    pub conflicts: ConflictResolution,
}

impl Request {
    /// `None` if the lease has no records, or a name that the DNS cannot have.
    pub fn of<F: Family>(lease: &Lease<F>, adds: bool, updates: &DnsUpdates) -> Option<Self> {
        let has_records = (lease.fqdn_forward || lease.fqdn_reverse) && lease.kind != LeaseKind::Prefix;
        let name = Name::parse(lease.client.hostname()).filter(|name| has_records && !name.is_root())?;
        let ttl = updates.ttl(lease.valid_lifetime);
        let (kind, identifier) = match lease.client.id() {
            duid if !F::IS_V4 => (2, duid.to_vec()),
            // RFC 4361 puts a DUID after an IAID.
            [255, _, _, _, _, duid @ ..] if !duid.is_empty() => (2, duid.to_vec()),
            [] => (0, [&[lease.hardware_type as u8], lease.client.hardware()].concat()),
            id => (1, id.to_vec()),
        };
        Some(Self {
            adds,
            forward: lease.fqdn_forward,
            reverse: lease.fqdn_reverse,
            address: lease.address.into(),
            dhcid: [&[0, kind, 1][..], &Sha256::digest([&identifier[..], name.wire()].concat())].concat(),
            name,
            expires: i64::from(lease.last_seen.0) + i64::from(ttl),
            ttl,
            conflicts: updates.conflicts,
        })
    }

    pub fn to_json(&self) -> Value {
        json!({
            "change-type": u8::from(!self.adds),
            "forward-change": self.forward,
            "reverse-change": self.reverse,
            "fqdn": self.name.to_string(),
            "ip-address": self.address.to_string(),
            "dhcid": HEXUPPER.encode(&self.dhcid),
            "lease-expires-on": DateTime::from_timestamp(self.expires, 0).unwrap_or_default().format(TIME).to_string(),
            "lease-length": self.ttl,
            "conflict-resolution-mode": ConflictResolution::ALL[self.conflicts as usize].0,
        })
    }

    /// Also reads those of older Kea, which have a flag in place of the mode.
    pub fn from_json(json: &Value) -> Option<Self> {
        let older = ConflictResolution::ALL[usize::from(json["use-conflict-resolution"] == false)];
        let mode = json.get("conflict-resolution-mode").map_or(Some(older.0), Value::as_str)?;
        let expires = json["lease-expires-on"].as_str().and_then(|it| NaiveDateTime::parse_from_str(it, TIME).ok());
        let request = Self {
            adds: json["change-type"].as_u64().filter(|kind| *kind <= 1)? == 0,
            forward: json["forward-change"].as_bool()?,
            reverse: json["reverse-change"].as_bool()?,
            name: Name::parse(json["fqdn"].as_str()?).filter(|name| !name.is_root())?,
            address: json["ip-address"].as_str()?.parse().ok()?,
            dhcid: HEXUPPER_PERMISSIVE.decode(json["dhcid"].as_str()?.as_bytes()).ok()?,
            expires: expires.map_or(0, |time| time.and_utc().timestamp()),
            ttl: json["lease-length"].as_u64()?.try_into().ok()?,
            conflicts: ConflictResolution::ALL.iter().find(|known| known.0 == mode)?.1,
        };
        ((request.forward || request.reverse) && (1..=255).contains(&request.dhcid.len())).then_some(request)
    }

    /// The JSON, after its length.
    pub fn to_datagram(&self) -> Vec<u8> {
        let text = self.to_json().to_string();
        [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
    }

    pub fn from_datagram(datagram: &[u8]) -> Option<Self> {
        let (length, rest) = datagram.split_first_chunk()?;
        Self::from_json(&serde_json::from_slice(rest.get(..u16::from_be_bytes(*length).into())?).ok()?)
    }
}
