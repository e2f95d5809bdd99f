//! The little that the log needs from a packet, which may be malformed.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use nestor_dhcp_core::hex::Colons;
use nestor_dhcp_core::hook::wire::{self, v4, v6};
use nestor_dhcp_core::{Family, Lifetime, V4, V6};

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
        while !F::IS_V4 && matches!(bytes, [v6::kind::RELAY_FORWARD | v6::kind::RELAY_REPLY, ..]) {
            bytes = wire::find::<V6>(bytes.get(v6::RELAY_HEADER..)?, v6::code::RELAY_MESSAGE)?;
        }
        (bytes.len() >= if F::IS_V4 { v4::at::OPTIONS } else { v6::HEADER }).then_some(Self { is_v4: F::IS_V4, bytes })
    }

    pub fn kind(self) -> u8 {
        if self.is_v4 {
            self.option4(v4::code::MESSAGE_TYPE).and_then(<[u8]>::first).map_or(0, |kind| *kind)
        } else {
            self.bytes[0]
        }
    }

    pub fn kind_name(self) -> &'static str {
        if self.is_v4 { wire::message_name::<V4>(self.kind()) } else { wire::message_name::<V6>(self.kind()) }
    }

    pub fn label(self) -> Label<'a> {
        let Self { is_v4, bytes } = self;
        let (hardware, id, transaction) = if is_v4 {
            let address = &bytes[v4::at::CHADDR..][..usize::from(bytes[2].min(16))];
            ((bytes[1].into(), address), self.option4(v4::code::CLIENT_ID), word(bytes, v4::at::XID))
        } else {
            let duid = wire::find::<V6>(&bytes[v6::HEADER..], v6::code::CLIENT_ID);
            ((0, &[][..]), duid, word(bytes, 0).map(|first| first & 0xff_ffff))
        };
        let id = id.unwrap_or_default();
        Label { is_v4, hardware, id: &id[..id.len().min(255)], transaction }
    }

    /// The address that a DHCPv4 reply gives, and for how long.
    pub fn lease4(self) -> Option<(Ipv4Addr, Lifetime)> {
        let address = word(self.bytes, v4::at::YIADDR).filter(|&address| address != 0)?;
        Some((address.into(), Lifetime(word(self.option4(v4::code::LEASE_TIME)?, 0)?)))
    }

    /// The address that a DHCPv4 client asks for without naming a server.
    pub fn unaddressed_wish(self) -> Option<Ipv4Addr> {
        let wish = self.option4(v4::code::REQUESTED_ADDRESS).filter(|_| self.option4(v4::code::SERVER_ID).is_none());
        word(wish?, 0).map(Ipv4Addr::from)
    }

    pub fn grants6(self) -> impl Iterator<Item = Grant> {
        let associations = wire::options::<V6>(&self.bytes[v6::HEADER..])
            .filter(|option| matches!(option.0, v6::code::IA_NA | v6::code::IA_PD));
        associations.flat_map(|(_, association)| {
            wire::options::<V6>(association.get(12..).unwrap_or_default()).filter_map(move |(code, payload)| {
                let (address, prefix_length, valid) = match code {
                    v6::code::IA_ADDRESS => (payload, None, word(payload, 20)?),
                    v6::code::IA_PREFIX => (payload.get(9..)?, Some(payload[8]), word(payload, 4)?),
                    _ => return None,
                };
                let address = Ipv6Addr::from(*address.first_chunk::<16>()?);
                Some(Grant { address, prefix_length, iaid: word(association, 0)?, valid: Lifetime(valid) })
            })
        })
    }

    fn option4(self, code: u8) -> Option<&'a [u8]> {
        let find = |area, code| v4::options(area).find(|option| option.0 == code).map(|option| option.1);
        let main = self.bytes.get(v4::at::OPTIONS..)?;
        find(main, code).or_else(|| {
            // Option 52 lends the fields `file` and `sname` to options.
            let overload = find(main, v4::code::OVERLOAD)?.first()?;
            let lent = v4::OVERLOADED.into_iter().filter(|(bit, _)| overload & bit != 0);
            lent.into_iter().find_map(|(_, area)| find(&self.bytes[area], code))
        })
    }
}

fn word(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.first_chunk().map(|word| u32::from_be_bytes(*word))
}

#[cfg(test)]
mod tests {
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
