//! The DHCPv6 options that need no `option-def`, under Kea's names.

use crate::option::definition::Field::*;
use crate::option::definition::{Definition, array, container, single};

/// The `dhcp6` space.
pub(super) static TOP_LEVEL: &[Definition<'static>] = &[
    single(1, "clientid", &[Binary]),
    single(2, "serverid", &[Binary]),
    single(3, "ia-na", &[U32, U32, U32]),
    single(4, "ia-ta", &[U32]),
    single(5, "iaaddr", &[Ipv6, U32, U32]),
    array(6, "oro", &[U16]),
    single(7, "preference", &[U8]),
    single(8, "elapsed-time", &[U16]),
    single(9, "relay-msg", &[Binary]),
    single(11, "auth", &[Binary]),
    single(12, "unicast", &[Ipv6]),
    single(13, "status-code", &[U16, Text]),
    single(14, "rapid-commit", &[]),
    single(15, "user-class", &[Binary]),
    single(16, "vendor-class", &[U32, Binary]),
    single(17, "vendor-opts", &[U32]),
    single(18, "interface-id", &[Binary]),
    single(19, "reconf-msg", &[U8]),
    single(20, "reconf-accept", &[]),
    array(21, "sip-server-dns", &[Fqdn]),
    array(22, "sip-server-addr", &[Ipv6]),
    array(23, "dns-servers", &[Ipv6]),
    array(24, "domain-search", &[Fqdn]),
    single(25, "ia-pd", &[U32, U32, U32]),
    single(26, "iaprefix", &[U32, U32, U8, Ipv6]),
    array(27, "nis-servers", &[Ipv6]),
    array(28, "nisp-servers", &[Ipv6]),
    array(29, "nis-domain-name", &[Fqdn]),
    array(30, "nisp-domain-name", &[Fqdn]),
    array(31, "sntp-servers", &[Ipv6]),
    single(32, "information-refresh-time", &[U32]),
    array(33, "bcmcs-server-dns", &[Fqdn]),
    array(34, "bcmcs-server-addr", &[Ipv6]),
    single(36, "geoconf-civic", &[U8, U16, Binary]),
    single(37, "remote-id", &[U32, Binary]),
    single(38, "subscriber-id", &[Binary]),
    single(39, "client-fqdn", &[U8, Fqdn]),
    array(40, "pana-agent", &[Ipv6]),
    single(41, "new-posix-timezone", &[Text]),
    single(42, "new-tzdb-timezone", &[Text]),
    array(43, "ero", &[U16]),
    single(44, "lq-query", &[U8, Ipv6]),
    single(45, "client-data", &[]),
    single(46, "clt-time", &[U32]),
    single(47, "lq-relay-data", &[Ipv6, Binary]),
    array(48, "lq-client-link", &[Ipv6]),
    single(51, "v6-lost", &[Fqdn]),
    array(52, "capwap-ac-v6", &[Ipv6]),
    single(53, "relay-id", &[Binary]),
    container(56, "ntp-server", &[], "v6-ntp-server-suboptions"),
    single(57, "v6-access-domain", &[Fqdn]),
    array(58, "sip-ua-cs-list", &[Fqdn]),
    single(59, "bootfile-url", &[Text]),
    array(60, "bootfile-param", &[Tuple]),
    array(61, "client-arch-type", &[U16]),
    single(62, "nii", &[U8, U8, U8]),
    single(64, "aftr-name", &[Fqdn]),
    single(65, "erp-local-domain-name", &[Fqdn]),
    container(66, "rsoo", &[], "rsoo-opts"),
    single(67, "pd-exclude", &[Ipv6Prefix]),
    array(74, "rdnss-selection", &[Ipv6, U8, Fqdn]),
    single(79, "client-linklayer-addr", &[Binary]),
    single(80, "link-address", &[Ipv6]),
    single(82, "solmax-rt", &[U32]),
    single(83, "inf-max-rt", &[U32]),
    single(87, "dhcpv4-message", &[Binary]),
    array(88, "dhcp4o6-server-addr", &[Ipv6]),
    container(94, "s46-cont-mape", &[], "s46-cont-mape-options"),
    container(95, "s46-cont-mapt", &[], "s46-cont-mapt-options"),
    container(96, "s46-cont-lw", &[], "s46-cont-lw-options"),
    single(103, "v6-captive-portal", &[Text]),
    single(135, "relay-source-port", &[U16]),
    array(136, "v6-sztp-redirect", &[Tuple]),
    array(143, "ipv6-address-andsf", &[Ipv6]),
    single(144, "v6-dnr", &[Resolvers]),
    single(148, "addr-reg-enable", &[]),
];

/// Sub-options of option 56 (RFC 5908).
pub(super) static NTP: &[Definition<'static>] = &[
    single(1, "ntp-server-address", &[Ipv6]),
    single(2, "ntp-server-multicast", &[Ipv6]),
    single(3, "ntp-server-fqdn", &[Fqdn]),
];

/// Inside a MAP-E container (RFC 7598).
pub(super) static MAP_E: &[Definition<'static>] =
    &[container(89, "s46-rule", &[U8, U8, U8, Ipv4, Ipv6Prefix], "s46-rule-options"), single(90, "s46-br", &[Ipv6])];

/// Inside a MAP-T container.
pub(super) static MAP_T: &[Definition<'static>] = &[
    container(89, "s46-rule", &[U8, U8, U8, Ipv4, Ipv6Prefix], "s46-rule-options"),
    single(91, "s46-dmr", &[Ipv6Prefix]),
];

/// Inside a Lightweight 4over6 container.
pub(super) static LIGHTWEIGHT: &[Definition<'static>] =
    &[single(90, "s46-br", &[Ipv6]), container(92, "s46-v4v6bind", &[Ipv4, Ipv6Prefix], "s46-v4v6bind-options")];

/// Inside a softwire rule or binding.
pub(super) static PORT_PARAMETERS: &[Definition<'static>] = &[single(93, "s46-portparams", &[U8, Psid])];

/// The vendor options of CableLabs.
pub(super) static DOCSIS: &[Definition<'static>] = &[
    array(1, "oro", &[U16]),
    single(2, "device-type", &[Text]),
    single(10, "vendor-type", &[Text]),
    array(32, "tftp-servers", &[Ipv6]),
    single(33, "config-file", &[Text]),
    array(34, "syslog-servers", &[Ipv6]),
    single(36, "device-id", &[Binary]),
    array(37, "time-servers", &[Ipv6]),
    single(38, "time-offset", &[I32]),
    single(1026, "cmts-cm-mac", &[Binary]),
];

/// The vendor options of ISC.
pub(super) static ISC: &[Definition<'static>] = &[
    single(60000, "4o6-interface", &[Text]),
    single(60001, "4o6-source-address", &[Ipv6]),
    single(60002, "4o6-source-port", &[U16]),
];
