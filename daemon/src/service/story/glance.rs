//! The little that the log needs from a packet, which may be malformed.

use std::fmt;
use std::iter;
use std::net::{Ipv4Addr, Ipv6Addr};

use nestor_dhcp_core::hex::Colons;
use nestor_dhcp_core::{Family, Lifetime};

const NAMES4: &[&str] =
    &["DHCPDISCOVER", "DHCPOFFER", "DHCPREQUEST", "DHCPDECLINE", "DHCPACK", "DHCPNAK", "DHCPRELEASE", "DHCPINFORM"];
const NAMES6: &[&str] = &[
    "SOLICIT",
    "ADVERTISE",
    "REQUEST",
    "CONFIRM",
    "RENEW",
    "REBIND",
    "REPLY",
    "RELEASE",
    "DECLINE",
    "RECONFIGURE",
    "INFORMATION_REQUEST",
];
const HEADER4: usize = 240;
const RELAY_HEADER: usize = 34;

/// Who a client is. It shows as numbers alone, in the form that readers of Kea's log expect.
pub struct Label<'a> {
    pub is_v4: bool,
    /// The type and the address.
    pub hardware: (u16, &'a [u8]),
    /// The client identifier or DUID.
    pub id: &'a [u8],
    pub transaction: Option<u32>,
}

impl Label<'_> {
    /// The DUID, or in DHCPv4 the hardware address.
    pub fn client(&self) -> Colons<'_> {
        Colons(if self.is_v4 { self.hardware.1 } else { self.id })
    }
}

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let id: &dyn fmt::Display = if self.id.is_empty() { &"no info" } else { &Colons(self.id) };
        let (kind, hardware) = (self.hardware.0, Colons(self.hardware.1));
        match self.is_v4 {
            true => write!(f, "[hwtype={kind} {hardware}], cid=[{id}]"),
            false if hardware.0.is_empty() => write!(f, "duid=[{id}], [no hwaddr info]"),
            false => write!(f, "duid=[{id}], [hwtype={kind} {hardware}]"),
        }?;
        self.transaction.map_or(Ok(()), |transaction| write!(f, ", tid={transaction:#x}"))
    }
}

/// An address or prefix in a DHCPv6 reply.
pub struct Grant {
    pub address: Ipv6Addr,
    pub prefix_length: Option<u8>,
    pub iaid: u32,
    pub valid: Lifetime,
}

/// A DHCPv4 message, or a DHCPv6 one without its relays.
#[derive(Clone, Copy)]
pub struct Glance<'a> {
    is_v4: bool,
    bytes: &'a [u8],
}

impl<'a> Glance<'a> {
    pub fn at<F: Family>(mut bytes: &'a [u8]) -> Option<Self> {
        while !F::IS_V4 && matches!(bytes, [12 | 13, ..]) {
            bytes = options6(bytes.get(RELAY_HEADER..)?).find(|option| option.0 == 9)?.1;
        }
        (bytes.len() >= if F::IS_V4 { HEADER4 } else { 4 }).then_some(Self { is_v4: F::IS_V4, bytes })
    }

    pub fn kind(self) -> u8 {
        if self.is_v4 { self.option4(53).and_then(<[u8]>::first).map_or(0, |kind| *kind) } else { self.bytes[0] }
    }

    pub fn kind_name(self) -> &'static str {
        match self.kind() {
            36 if !self.is_v4 => "ADDR_REG_INFORM",
            37 if !self.is_v4 => "ADDR_REG_REPLY",
            kind => {
                let names = if self.is_v4 { NAMES4 } else { NAMES6 };
                names.get(usize::from(kind).wrapping_sub(1)).unwrap_or(&"UNKNOWN")
            }
        }
    }

    pub fn label(self) -> Label<'a> {
        let Self { is_v4, bytes } = self;
        let (hardware, id, transaction) = if is_v4 {
            ((bytes[1].into(), &bytes[28..][..usize::from(bytes[2].min(16))]), self.option4(61), word(bytes, 4))
        } else {
            let duid = options6(&bytes[4..]).find(|option| option.0 == 1).map(|option| option.1);
            ((0, &[][..]), duid, word(bytes, 0).map(|first| first & 0xff_ffff))
        };
        let id = id.unwrap_or_default();
        Label { is_v4, hardware, id: &id[..id.len().min(255)], transaction }
    }

    /// The address that a DHCPv4 reply gives, and for how long.
    pub fn lease4(self) -> Option<(Ipv4Addr, Lifetime)> {
        let address = word(self.bytes, 16).filter(|&address| address != 0)?;
        Some((address.into(), Lifetime(word(self.option4(51)?, 0)?)))
    }

    /// The address that a DHCPv4 client asks for without naming a server.
    pub fn unaddressed_wish(self) -> Option<Ipv4Addr> {
        word(self.option4(50).filter(|_| self.option4(54).is_none())?, 0).map(Ipv4Addr::from)
    }

    pub fn grants6(self) -> impl Iterator<Item = Grant> {
        let associations = options6(&self.bytes[4..]).filter(|option| matches!(option.0, 3 | 25));
        associations.flat_map(|(_, association)| {
            options6(association.get(12..).unwrap_or_default()).filter_map(move |(code, payload)| {
                let (address, prefix_length, valid) = match code {
                    5 => (payload, None, word(payload, 20)?),
                    26 => (payload.get(9..)?, Some(payload[8]), word(payload, 4)?),
                    _ => return None,
                };
                let address = Ipv6Addr::from(*address.first_chunk::<16>()?);
                Some(Grant { address, prefix_length, iaid: word(association, 0)?, valid: Lifetime(valid) })
            })
        })
    }

    fn option4(self, code: u8) -> Option<&'a [u8]> {
        let find = |area, code| options4(area).find(|option| option.0 == code).map(|option| option.1);
        let main = self.bytes.get(HEADER4..)?;
        find(main, code).or_else(|| {
            // Option 52 lends the fields `file` and `sname` to options.
            let overload = find(main, 52)?.first()?;
            let lent = [(1, 108..236), (2, 44..108)].into_iter().filter(|(bit, _)| overload & bit != 0);
            lent.into_iter().find_map(|(_, area)| find(&self.bytes[area], code))
        })
    }
}

fn word(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.first_chunk().map(|word| u32::from_be_bytes(*word))
}

fn options4(mut rest: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    iter::from_fn(move || {
        let [code @ ..=254, length, tail @ ..] = &rest[rest.iter().position(|&byte| byte != 0)?..] else { return None };
        let payload;
        (payload, rest) = tail.split_at_checked(usize::from(*length))?;
        Some((*code, payload))
    })
}

fn options6(mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    iter::from_fn(move || {
        let (&[a, b, c, d], tail) = rest.split_first_chunk()?;
        let payload;
        (payload, rest) = tail.split_at_checked(u16::from_be_bytes([c, d]).into())?;
        Some((u16::from_be_bytes([a, b]), payload))
    })
}

#[cfg(test)]
mod tests {
    use nestor_dhcp_core::{V4, V6};

    use super::*;

    #[test]
    fn any_bytes_give_a_label_of_plain_text_or_none() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut labels = 0;
        for _ in 0..20_000 {
            let likely = [0, 0, 0, 0, 1, 3, 5, 9, 10, 12, 25, 26, 51, 52, 53, 61, 255];
            let bytes: Vec<u8> = (0..random.usize(..330)).filter_map(|_| random.choice(likely)).collect();
            let (v4, v6) = (Glance::at::<V4>(&bytes), Glance::at::<V6>(&bytes));
            let _ = (v4.map(|it| (it.lease4(), it.unaddressed_wish())), v6.map(|it| it.grants6().count()));
            for glance in v4.into_iter().chain(v6) {
                let text = format!("{} {}", glance.label(), glance.kind_name());
                assert!(text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic()), "{text}");
                labels += 1;
            }
        }
        assert!(labels > 10_000);
    }
}
