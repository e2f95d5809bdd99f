//! The parts of a lease that vary in length, packed together.

use std::fmt;

use crate::hex::Colons;

/// Room for a MAC address, a usual identifier and a short name, in a value of 40 bytes.
const INLINE: usize = 35;

/// Who holds a lease.
#[derive(Clone, PartialEq, Eq)]
pub struct Client(Packed);

/// The four parts back to back, and where each ends.
#[derive(Clone, PartialEq, Eq)]
enum Packed {
    Inline { ends: [u8; 4], bytes: [u8; INLINE] },
    Heap { ends: [u32; 4], bytes: Box<[u8]> },
}

impl Client {
    /// Packs the parts; any may be empty.
    pub fn new(hardware: &[u8], id: &[u8], hostname: &str, user_context: &str) -> Self {
        let parts = [hardware, id, hostname.as_bytes(), user_context.as_bytes()];
        let mut total = 0;
        let ends = parts.map(|part| {
            total += part.len();
            total
        });
        if total > INLINE {
            return Self(Packed::Heap { ends: ends.map(|end| end as u32), bytes: parts.concat().into() });
        }
        let mut bytes = [0; INLINE];
        for (part, end) in parts.into_iter().zip(ends) {
            bytes[end - part.len()..end].copy_from_slice(part);
        }
        Self(Packed::Inline { ends: ends.map(|end| end as u8), bytes })
    }

    /// The same client with another `user-context`.
    pub fn with_user_context(&self, user_context: &str) -> Self {
        Self::new(self.hardware(), self.id(), self.hostname(), user_context)
    }

    /// The link-layer address.
    pub fn hardware(&self) -> &[u8] {
        self.part(0)
    }

    /// Option 61 in DHCPv4, the DUID in DHCPv6.
    pub fn id(&self) -> &[u8] {
        self.part(1)
    }

    /// The client's name.
    pub fn hostname(&self) -> &str {
        str::from_utf8(self.part(2)).unwrap_or_default()
    }

    /// The lease's `user-context`, as JSON text.
    pub fn user_context(&self) -> &str {
        str::from_utf8(self.part(3)).unwrap_or_default()
    }

    fn part(&self, index: usize) -> &[u8] {
        let (ends, bytes) = match &self.0 {
            Packed::Inline { ends, bytes } => (ends.map(usize::from), &bytes[..]),
            Packed::Heap { ends, bytes } => (ends.map(|end| end as usize), &bytes[..]),
        };
        &bytes[index.checked_sub(1).map_or(0, |before| ends[before])..ends[index]]
    }
}

impl Default for Client {
    fn default() -> Self {
        Self::new(&[], &[], "", "")
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client")
            .field("hardware", &format_args!("{}", Colons(self.hardware())))
            .field("id", &format_args!("{}", Colons(self.id())))
            .field("hostname", &self.hostname())
            .field("user_context", &self.user_context())
            .finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_come_back_on_both_sides_of_the_inline_limit() {
        for length in 0..300 {
            let name = "n".repeat(length);
            let client = Client::new(&[1; 6], &[2; 7], &name, "{}");
            assert_eq!((client.hardware(), client.id()), (&[1; 6][..], &[2; 7][..]));
            assert_eq!((client.hostname(), client.user_context()), (&*name, "{}"));
        }
    }
}
