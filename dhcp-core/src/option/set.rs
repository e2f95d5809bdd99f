//! The options that one scope of the configuration gives, ready for the wire.

use crate::config::Guard;

/// One `option-data` entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfiguredOption {
    /// The option's code.
    pub code: u16,
    /// The payload without code and length, sub-options included. In DHCPv4 it may pass 255 bytes (RFC 3396).
    pub data: Box<[u8]>,
    /// The payload is nothing but sub-options.
    pub is_container: bool,
    /// Send it even if the client does not ask.
    pub always_send: bool,
    /// Withhold this code, whichever scope gives it.
    pub never_send: bool,
    /// The entry applies only to clients that pass.
    pub guard: Guard,
    /// Its place in its scope's `option-data`.
    pub position: u32,
}

/// The options of one `vendor-N` space, which travel inside DHCPv4 option 125 or DHCPv6 option 17.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VendorOptions {
    /// The vendor's enterprise number.
    pub enterprise: u32,
    /// Ordered as [`OptionSet::all`] is.
    pub options: Box<[ConfiguredOption]>,
}

/// The options of one scope: global, class, shared network, subnet, pool or host.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OptionSet {
    pub(crate) options: Box<[ConfiguredOption]>,
    pub(crate) vendors: Box<[VendorOptions]>,
}

impl OptionSet {
    /// Every top-level option by rising code; within a code, in order of preference (class-tagged ones first).
    pub fn all(&self) -> &[ConfiguredOption] {
        &self.options
    }

    /// The top-level entries for `code`, in order of preference.
    pub fn get(&self, code: u16) -> &[ConfiguredOption] {
        with_code(&self.options, code)
    }

    /// The options of every vendor space, by rising enterprise number.
    pub fn vendors(&self) -> &[VendorOptions] {
        &self.vendors
    }

    /// The options of one vendor.
    pub fn vendor(&self, enterprise: u32) -> &[ConfiguredOption] {
        self.vendors.iter().find(|vendor| vendor.enterprise == enterprise).map_or(&[], |vendor| &vendor.options)
    }

    /// Whether the scope gives no option at all.
    pub fn is_empty(&self) -> bool {
        self.options.is_empty() && self.vendors.is_empty()
    }
}

/// The entries for `code` in a list that is ordered by code.
pub(crate) fn with_code(list: &[ConfiguredOption], code: u16) -> &[ConfiguredOption] {
    let rest = &list[list.partition_point(|option| option.code < code)..];
    &rest[..rest.iter().take_while(|option| option.code == code).count()]
}
