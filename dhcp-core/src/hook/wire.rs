//! The numbers of DHCP, for a hook that reads or writes packets.

/// Those of DHCPv4.
pub mod v4 {
    pub use crate::wire::v4::{at, code, kind};
}

/// Those of DHCPv6.
pub mod v6 {
    pub use crate::wire::v6::{code, kind};
}
