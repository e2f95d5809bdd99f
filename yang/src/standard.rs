//! The standard modules, which come from the host's packages.

use std::path::PathBuf;

/// The standard modules that Nestor implements, with their features, each after those that it imports.
pub const STANDARD: &[(&str, &[&str])] = &[
    (
        "ietf-netconf",
        &["writable-running", "candidate", "confirmed-commit", "rollback-on-error", "validate", "startup", "xpath"],
    ),
    ("ietf-netconf-with-defaults", &[]),
    ("iana-crypt-hash", &["crypt-hash-sha-256", "crypt-hash-sha-512"]),
    ("ietf-system", &["authentication", "local-users"]),
    ("ietf-netconf-acm", &[]),
    ("ietf-netconf-notifications", &[]),
    ("ietf-netconf-monitoring", &[]),
    ("ietf-netconf-nmda", &["with-defaults"]),
    ("notifications", &[]),
    ("nc-notifications", &[]),
    ("ietf-subscribed-notifications", &["encode-xml", "replay", "subtree", "xpath"]),
    ("ietf-yang-push", &["on-change"]),
];

/// The modules whose notifications are stored for replay.
pub const REPLAYED: &[&str] = &["ietf-netconf-notifications", "ietf-dhcpv6-server", "nestor-dhcp"];

/// Searched with their subfolders. libyuma-base has the RFC modules that libyang and sysrepo leave out; the
/// packages carry a copy of those.
const FOLDERS: &[&str] = &[
    "/usr/share/yang/modules/libyang",
    "/usr/share/yang/modules/sysrepo",
    "/usr/local/share/yang/modules/libyang",
    "/usr/local/share/yang/modules/sysrepo",
    "/usr/share/nestor/standard-yang",
    "/usr/share/yuma/modules/ietf",
    "/usr/share/yuma/modules/ietf-derived",
    "/usr/share/yuma/modules/netconfcentral",
];

/// The folders on this host that hold standard modules.
pub fn search_dirs() -> Vec<PathBuf> {
    FOLDERS.iter().map(PathBuf::from).filter(|folder| folder.is_dir()).collect()
}
