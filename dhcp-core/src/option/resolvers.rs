//! The options that announce encrypted DNS resolvers (RFC 9463), from Kea's notation for them:
//! `priority, name[, addresses[, parameters]]`, with `|` between resolvers in DHCPv4.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::encode::{domain_name, parse, split, write_counted};
use crate::family::Family;

/// Service parameter keys (RFC 9460 section 14.3.2, RFC 9461).
const ALPN: u16 = 1;
const PORT: u16 = 3;
const DOH_PATH: u16 = 7;

pub(super) fn encode<F: Family>(text: &str) -> Result<Vec<u8>, String> {
    if !F::IS_V4 {
        return resolver::<F>(text);
    }
    let mut payload = Vec::new();
    let mut instances: Vec<String> = Vec::new();
    for piece in text.split('|') {
        match instances.last_mut() {
            Some(last) if last.ends_with('\\') => {
                last.pop();
                last.extend(["|", piece]);
            }
            _ => instances.push(piece.to_owned()),
        }
    }
    for instance in instances {
        write_counted(&mut payload, &resolver::<F>(&instance)?, true)?;
    }
    Ok(payload)
}

fn resolver<F: Family>(text: &str) -> Result<Vec<u8>, String> {
    let values = split(text);
    let ([priority, name, rest @ ..], 2..=4) = (&values[..], values.len()) else {
        return Err("write PRIORITY, NAME[, ADDRESSES[, PARAMETERS]], with \\\\, between ALPN ids".into());
    };
    let mut out = parse::<u16>(priority, "a priority")?.to_be_bytes().to_vec();
    write_counted(&mut out, &domain_name(name)?, !F::IS_V4)?;
    if let Some(addresses) = rest.first() {
        let mut octets = Vec::new();
        for address in addresses.split_whitespace() {
            if F::IS_V4 {
                octets.extend(parse::<Ipv4Addr>(address, "an IPv4 address")?.octets());
            } else {
                octets.extend(parse::<Ipv6Addr>(address, "an IPv6 address")?.octets());
            }
        }
        write_counted(&mut out, &octets, !F::IS_V4)?;
    }
    // The wire wants rising keys, whatever order they were written in.
    let mut parameters = BTreeMap::new();
    for text in rest.get(1).into_iter().flat_map(|list| list.split_whitespace()) {
        let (key, value) = parameter(text)?;
        if parameters.insert(key, value).is_some() {
            return Err(format!("{text:?} repeats a service parameter"));
        }
    }
    for (key, value) in parameters {
        out.extend(key.to_be_bytes());
        write_counted(&mut out, &value, true)?;
    }
    Ok(out)
}

fn parameter(text: &str) -> Result<(u16, Vec<u8>), String> {
    match text.split_once('=') {
        Some(("alpn", ids)) if !ids.split(',').any(str::is_empty) => {
            let mut value = Vec::new();
            ids.split(',').try_for_each(|id| write_counted(&mut value, id.as_bytes(), false))?;
            Ok((ALPN, value))
        }
        Some(("port", port)) => Ok((PORT, parse::<u16>(port, "a port")?.to_be_bytes().into())),
        Some(("dohpath", path)) if path.contains("{?dns}") => Ok((DOH_PATH, path.into())),
        _ => Err(format!("{text:?} is not alpn=IDS, port=NUMBER or dohpath=PATH{{?dns}}")),
    }
}
