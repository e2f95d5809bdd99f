//! The DHCPDISCOVER or Solicit of a described client, as it would reach the server.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::Description;
use crate::family::{Address, Family, V4, V6};
use crate::option::Definitions;
use crate::types::{Duid, Prefix};
use crate::wire::v4_writer::append;
use crate::wire::{Name, v4, v6};

/// What common clients ask for between them, with the options for network booting.
const USUAL_REQUESTS4: &[u16] = &[1, 3, 6, 12, 15, 26, 28, 42, 43, 66, 67, 119, 121];
const USUAL_REQUESTS6: &[u16] = &[23, 24, 31, 56, 59, 60];
const AGENT_SPACE: &str = "dhcp-agent-options-space";
const ETHERNET: u8 = 1;
const DEFAULT_IAID: u32 = 1;
const ELAPSED_TIME: u16 = 8;

type Options = Vec<(u16, Vec<u8>)>;

pub(super) struct Packet<F: Family> {
    pub bytes: Vec<u8>,
    pub source: F::Addr,
    /// A relay sends it, from the servers' port.
    pub is_relayed: bool,
    pub requested: Vec<u16>,
}

pub(super) fn build<F: Family>(client: &Description, definitions: &Definitions<'_>) -> Result<Packet<F>, String> {
    let mut requested = client.each("request", |name| definitions.typed_code::<F>(F::SPACE, name))?;
    if requested.is_empty() {
        requested.extend(if F::IS_V4 { USUAL_REQUESTS4 } else { USUAL_REQUESTS6 });
    }
    let iaid = client.one("iaid", |text| text.parse().map_err(|_| "it is not a number".to_owned()))?;
    let draft = Draft {
        client,
        mac: client.identifier("mac", 1..=16)?,
        duid: client.identifier("duid", Duid::LENGTHS)?,
        iaid: iaid.unwrap_or(DEFAULT_IAID),
        requested: &requested,
        typed: client.each("option", |text| definitions.typed::<F>(F::SPACE, text))?,
        typed_for_relay: client
            .each("relay-option", |text| definitions.typed::<F>(if F::IS_V4 { AGENT_SPACE } else { F::SPACE }, text))?,
    };
    let (bytes, source, is_relayed) = if F::IS_V4 { draft.discover()? } else { draft.solicit()? };
    if bytes.len() > v6::Writer::MAX_LENGTH {
        return Err(format!("the client's packet would have {} bytes, which no datagram holds", bytes.len()));
    }
    Ok(Packet { bytes, source: F::Addr::from_u128(source), is_relayed, requested })
}

struct Draft<'a> {
    client: &'a Description,
    mac: Option<Vec<u8>>,
    duid: Option<Vec<u8>>,
    iaid: u32,
    requested: &'a [u16],
    typed: Options,
    typed_for_relay: Options,
}

/// The options that other leaves imply, unless they are among those `typed` out, and then those.
fn merged<const N: usize>(implied: [(u16, Option<Vec<u8>>); N], typed: &Options) -> Options {
    let implied = implied.into_iter().filter(|(code, _)| typed.iter().all(|other| other.0 != *code));
    implied.filter_map(|(code, payload)| Some((code, payload?))).chain(typed.iter().cloned()).collect()
}

impl Draft<'_> {
    fn discover(&self) -> Result<(Vec<u8>, u128, bool), String> {
        use v4::{agent, at, code};
        let client = self.client;
        client.lacks::<V4>(&["interface-id", "ia-na", "ia-pd", "requested-prefix"])?;
        if self.typed.iter().any(|option| option.0 == u16::from(code::MESSAGE_TYPE)) {
            return Err("option 53 cannot be given: the message is always a DHCPDISCOVER".to_owned());
        }
        // RFC 4361 section 6.1.
        let with_duid = self.duid.as_ref().map(|duid| [&[255][..], &self.iaid.to_be_bytes(), duid].concat());
        let id = client.identifier("client-id", 2..=255)?.or(with_duid);
        if id.is_none() && self.mac.is_none() {
            return Err("say who the client is, with mac, client-id or duid".to_owned());
        }
        let mut agent_option = Vec::new();
        let ports = [(agent::CIRCUIT_ID, client.label("circuit-id")?), (agent::REMOTE_ID, client.label("remote-id")?)];
        for (code, payload) in merged(ports, &self.typed_for_relay) {
            let length = u8::try_from(payload.len()).map_err(|_| format!("relay option {code} is over 255 bytes"))?;
            agent_option.extend([code as u8, length].into_iter().chain(payload));
        }
        let implied = [
            (code::MESSAGE_TYPE, Some(vec![v4::kind::DISCOVER])),
            (code::CLIENT_ID, id),
            (code::HOST_NAME, client.text("hostname").map(Vec::from)),
            (code::VENDOR_CLASS_ID, client.text("vendor-class").map(Vec::from)),
            (code::REQUESTED_ADDRESS, client.address::<V4>("requested-address")?.map(|it| it.octets().into())),
            (code::REQUEST_LIST, Some(self.requested.iter().map(|&code| code as u8).collect())),
            (code::RELAY_AGENT, Some(agent_option).filter(|payload| !payload.is_empty())),
        ];

        let (relay, mac) = (client.address::<V4>("relay")?, self.mac.as_deref().unwrap_or_default());
        let source = relay.unwrap_or(Ipv4Addr::UNSPECIFIED);
        let mut out = vec![1, ETHERNET, mac.len() as u8, relay.is_some().into()];
        out.resize(at::GIADDR, 0);
        out.extend(source.octets().iter().chain(mac));
        out.resize(at::FILE.end, 0);
        out.extend(v4::COOKIE);
        for (code, payload) in merged(implied.map(|(code, payload)| (code.into(), payload)), &self.typed) {
            append(&mut out, code as u8, &payload);
        }
        out.push(code::END);
        Ok((out, source.to_u128(), relay.is_some()))
    }

    fn solicit(&self) -> Result<(Vec<u8>, u128, bool), String> {
        use v6::{code, kind};
        let client = self.client;
        client.lacks::<V6>(&["client-id", "circuit-id"])?;
        let from_mac = self.mac.as_ref().map(|mac| [&[0, 3, 0, ETHERNET], &mac[..]].concat());
        let duid = self.duid.clone().or(from_mac).ok_or("say who the client is, with duid or mac")?;
        let address = client.address::<V6>("requested-address")?;
        let prefix =
            client.one("requested-prefix", |text| text.parse::<Prefix<Ipv6Addr>>().map_err(|it| it.to_string()))?;
        let wants_prefix = client.flag("ia-pd") || prefix.is_some();
        let wants_address = client.flag("ia-na") || address.is_some() || !wants_prefix;
        let association = |code, hint: Option<Vec<u8>>| {
            let mut payload = [&self.iaid.to_be_bytes()[..], &[0; 8]].concat();
            hint.inspect(|hint| v6::Writer(&mut payload).option(code, hint));
            payload
        };
        let address = address.map(|address| [&address.octets()[..], &[0; 8]].concat());
        let prefix = prefix.map(|prefix| [&[0; 8][..], &[prefix.length()], &prefix.first().octets()].concat());
        let name = client.text("hostname").map(|name| {
            let mut flags_and_name = vec![0];
            Name::encode(name, &mut flags_and_name);
            flags_and_name
        });
        // Both of these start with an enterprise number, which is left at 0.
        let tuple = |text: &str| [&[0; 4][..], &(text.len() as u16).to_be_bytes(), text.as_bytes()].concat();
        let remote_id = client.label("remote-id")?.map(|id| [&[0; 4], &id[..]].concat());
        let implied = [
            (code::CLIENT_ID, Some(duid)),
            (ELAPSED_TIME, Some(vec![0; 2])),
            (code::IA_NA, wants_address.then(|| association(code::IA_ADDRESS, address))),
            (code::IA_PD, wants_prefix.then(|| association(code::IA_PREFIX, prefix))),
            (code::REQUEST_LIST, Some(self.requested.iter().flat_map(|code| code.to_be_bytes()).collect())),
            (code::FQDN, name),
            (code::VENDOR_CLASS, client.text("vendor-class").map(tuple)),
        ];
        let with_options = |mut header: Vec<u8>, options: Options| {
            options.iter().for_each(|(code, payload)| v6::Writer(&mut header).option(*code, payload));
            header
        };
        let message = with_options(vec![kind::SOLICIT, 0, 0, 0], merged(implied, &self.typed));

        let (own, link) = (link_local(self.mac.as_deref()), client.address::<V6>("relay")?);
        let ports = [(code::INTERFACE_ID, client.label("interface-id")?), (code::REMOTE_ID, remote_id)];
        let mut options = merged(ports, &self.typed_for_relay);
        if link.is_none() && options.is_empty() {
            return Ok((message, own.to_u128(), false));
        }
        // With no link address, it is a layer 2 relay, which sends from the client's address (RFC 6221).
        options.push((code::RELAY_MESSAGE, message));
        let header = [&[kind::RELAY_FORWARD, 0][..], &link.unwrap_or(Ipv6Addr::UNSPECIFIED).octets(), &own.octets()];
        Ok((with_options(header.concat(), options), link.unwrap_or(own).to_u128(), true))
    }
}

/// The address that a client makes of its MAC address (RFC 4291 appendix A).
fn link_local(mac: Option<&[u8]>) -> Ipv6Addr {
    let id = match mac {
        Some(&[a, b, c, d, e, f]) => u64::from_be_bytes([a ^ 2, b, c, 0xff, 0xfe, d, e, f]),
        _ => 1,
    };
    Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(id))
}
