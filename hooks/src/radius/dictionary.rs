//! The names and types of attributes.

use std::collections::HashMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

use nestor_dhcp_core::Prefix;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    Number,
    Address4,
    Address6,
    Prefix6,
}

/// The attributes of RFC 2865, 2866, 2869, 3162, 4818 and 6911 that concern DHCP. A file adds to them.
const STANDARD: [(Kind, &str); 5] = [
    (
        Kind::Text,
        "1 User-Name 2 User-Password 2 Password 11 Filter-Id 18 Reply-Message 24 State 25 Class 26 Vendor-Specific \
         30 Called-Station-Id 31 Calling-Station-Id 32 NAS-Identifier 44 Acct-Session-Id 77 Connect-Info \
         78 Configuration-Token 87 NAS-Port-Id 88 Framed-Pool 100 Framed-IPv6-Pool",
    ),
    (
        Kind::Number,
        "5 NAS-Port 6 Service-Type 7 Framed-Protocol 27 Session-Timeout 28 Idle-Timeout 40 Acct-Status-Type \
         41 Acct-Delay-Time 61 NAS-Port-Type",
    ),
    (Kind::Address4, "4 NAS-IP-Address 8 Framed-IP-Address 9 Framed-IP-Netmask"),
    (Kind::Address6, "95 NAS-IPv6-Address 168 Framed-IPv6-Address"),
    (Kind::Prefix6, "97 Framed-IPv6-Prefix 123 Delegated-IPv6-Prefix"),
];

#[derive(Default)]
pub struct Dictionary {
    /// Kea's file has some codes above 255, which no packet can hold.
    codes: HashMap<String, Option<u8>>,
    attributes: HashMap<u8, (String, Kind)>,
    values: HashMap<(u8, String), u32>,
}

impl Dictionary {
    pub fn read(file: Option<&Path>) -> Result<Self, String> {
        let mut all = Self::default();
        for (kind, list) in STANDARD {
            let words: Vec<_> = list.split(' ').collect();
            words.chunks(2).for_each(|pair| _ = all.define(pair[1], pair[0], kind));
        }
        let Some(file) = file else { return Ok(all) };
        let bytes = std::fs::read(file).map_err(|error| format!("{file:?}: {error}"))?;
        let text =
            nestor_dhcp_core::file::decode(&bytes).unwrap_or_else(|| String::from_utf8_lossy(&bytes).into_owned());
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\r', '\n'])) {
            let words: Vec<_> = line.split('#').next().unwrap_or(line).split_whitespace().collect();
            let expected = "a line is ATTRIBUTE NAME CODE TYPE, or VALUE ATTRIBUTE NAME NUMBER";
            all.take(&words).ok_or_else(|| format!("{}:{number}: {expected}", file.display()))?;
        }
        Ok(all)
    }

    fn take(&mut self, words: &[&str]) -> Option<()> {
        match *words {
            [] => Some(()),
            ["ATTRIBUTE", name, code, "string"] => self.define(name, code, Kind::Text),
            ["ATTRIBUTE", name, code, "integer" | "date"] => self.define(name, code, Kind::Number),
            ["ATTRIBUTE", name, code, "ipaddr"] => self.define(name, code, Kind::Address4),
            ["ATTRIBUTE", name, code, "ipv6addr"] => self.define(name, code, Kind::Address6),
            ["ATTRIBUTE", name, code, "ipv6prefix"] => self.define(name, code, Kind::Prefix6),
            ["VALUE", attribute, name, number] => {
                let number = number.parse().ok()?;
                self.values.extend(self.codes.get(attribute)?.map(|code| ((code, name.into()), number)));
                Some(())
            }
            _ => None,
        }
    }

    /// The first name of a code is the one that is shown.
    fn define(&mut self, name: &str, code: &str, kind: Kind) -> Option<()> {
        let code = u8::try_from(code.parse::<u32>().ok()?).ok();
        self.codes.insert(name.into(), code);
        code.into_iter().for_each(|code| self.attributes.entry(code).or_insert((name.into(), kind)).1 = kind);
        Some(())
    }

    pub fn code(&self, name: &str) -> Option<u8> {
        *self.codes.get(name)?
    }

    pub fn name(&self, code: u8) -> Option<&str> {
        self.attributes.get(&code).map(|attribute| &*attribute.0)
    }

    pub fn encode(&self, code: u8, text: &str) -> Option<Vec<u8>> {
        Some(match self.attributes.get(&code)?.1 {
            Kind::Text => text.into(),
            Kind::Number => text.parse().ok().or(self.values.get(&(code, text.into())).copied())?.to_be_bytes().into(),
            Kind::Address4 => text.parse::<Ipv4Addr>().ok()?.octets().into(),
            Kind::Address6 => text.parse::<Ipv6Addr>().ok()?.octets().into(),
            Kind::Prefix6 => {
                let prefix: Prefix<Ipv6Addr> = text.parse().ok()?;
                [&[0, prefix.length()][..], &prefix.first().octets()].concat()
            }
        })
    }

    /// `None` if it has no text that [`Self::encode`] would take back.
    pub fn decode(&self, code: u8, value: &[u8]) -> Option<String> {
        Some(match self.attributes.get(&code)?.1 {
            Kind::Text => crate::support::printable(value)?.into(),
            Kind::Number => u32::from_be_bytes(value.try_into().ok()?).to_string(),
            Kind::Address4 => Ipv4Addr::from(<[u8; 4]>::try_from(value).ok()?).to_string(),
            Kind::Address6 => Ipv6Addr::from(<[u8; 16]>::try_from(value).ok()?).to_string(),
            Kind::Prefix6 => {
                let ([_, length, start @ ..], mut octets) = (value, [0; 16]) else { return None };
                octets.get_mut(..start.len())?.copy_from_slice(start);
                Prefix::new(Ipv6Addr::from(octets), *length)?.to_string()
            }
        })
    }
}
