//! The numbers of DHCP and its runs of options, for a hook that reads or writes packets.

use crate::exchange::Exchange;
use crate::family::{Family, V4, V6};
pub use crate::wire::{find, options};

/// Those of DHCPv4.
pub mod v4 {
    pub use crate::wire::v4::{OVERLOADED, at, code, kind, options};
}

/// Those of DHCPv6.
pub mod v6 {
    pub use crate::wire::v6::{HEADER, RELAY_HEADER, code, kind};
}

/// What Kea's log and libraries call a message type.
pub fn message_name<F: Family>(kind: u8) -> &'static str {
    if F::IS_V4 { V4::message(kind).kea_name } else { V6::message(kind).kea_name }
}
