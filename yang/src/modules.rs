//! The modules that Nestor carries in its binary.

/// The text of one YANG module.
#[derive(Clone, Copy, Debug)]
pub struct Module {
    /// The module's name.
    pub name: &'static str,
    /// Its newest revision.
    pub revision: &'static str,
    /// Its YANG source.
    pub text: &'static str,
    /// The features that Nestor implements.
    pub features: &'static [&'static str],
}

macro_rules! module {
    ($name:literal, $revision:literal $(, $feature:literal)*) => {
        Module {
            name: $name,
            revision: $revision,
            text: include_str!(concat!("../modules/", $name, "@", $revision, ".yang")),
            features: &[$($feature),*],
        }
    };
}

/// Every module of ours, each after those that it imports.
///
/// sysrepo knows a module by its revision, so a released module changes only together with its revision.
pub const MODULES: &[Module] = &[
    module!("nestor-kea-groupings", "2026-12-18"),
    module!("kea-dhcp4-server", "2025-06-25"),
    module!("kea-dhcp6-server", "2025-06-25"),
    module!("kea-dhcp-ddns", "2025-06-25"),
    module!("ietf-dhcp", "2018-10-11", "server"),
    module!("ietf-dhcpv6-server", "2022-06-20", "na-assignment", "prefix-delegation"),
    module!("nestor-ietf-deviations", "2026-12-18"),
    module!("nestor-dhcp", "2026-12-21"),
    module!("nestor-netconf", "2026-12-21"),
];
