//! What an option's payload is made of, and which options are known without being defined.

use std::borrow::Cow;

use super::{standard4, standard6};
use crate::family::Family;

/// The type of one field of a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    Binary,
    Boolean,
    Fqdn,
    I8,
    I16,
    I32,
    Ipv4,
    Ipv6,
    Ipv6Prefix,
    Psid,
    Text,
    Tuple,
    U8,
    U16,
    U32,
    /// `destination - router` (RFC 3442). Only standard definitions use it.
    Route,
    /// A whole list of encrypted DNS resolvers (RFC 9463). Only standard definitions use it.
    Resolvers,
}

impl Field {
    /// The types that an `option-def` may name, besides `empty` and `record`.
    pub(crate) const NAMED: [(&'static str, Self); 15] = [
        ("binary", Self::Binary),
        ("boolean", Self::Boolean),
        ("fqdn", Self::Fqdn),
        ("int8", Self::I8),
        ("int16", Self::I16),
        ("int32", Self::I32),
        ("ipv4-address", Self::Ipv4),
        ("ipv6-address", Self::Ipv6),
        ("ipv6-prefix", Self::Ipv6Prefix),
        ("psid", Self::Psid),
        ("string", Self::Text),
        ("tuple", Self::Tuple),
        ("uint8", Self::U8),
        ("uint16", Self::U16),
        ("uint32", Self::U32),
    ];

    /// Whether the field runs to the end of the payload, so that nothing can follow it.
    pub(crate) fn is_unbounded(self) -> bool {
        matches!(self, Self::Binary | Self::Text)
    }
}

/// The layout of one option.
#[derive(Clone, Debug)]
pub(crate) struct Definition<'a> {
    pub code: u16,
    pub name: &'a str,
    /// None for Kea's `empty`, several for its `record`.
    pub fields: Cow<'static, [Field]>,
    /// The last field repeats.
    pub array: bool,
    /// The space whose options follow the fields.
    pub encapsulates: Option<&'a str>,
}

pub(super) const fn single(code: u16, name: &'static str, fields: &'static [Field]) -> Definition<'static> {
    Definition { code, name, fields: Cow::Borrowed(fields), array: false, encapsulates: None }
}

pub(super) const fn array(code: u16, name: &'static str, fields: &'static [Field]) -> Definition<'static> {
    Definition { code, name, fields: Cow::Borrowed(fields), array: true, encapsulates: None }
}

pub(super) const fn container(
    code: u16,
    name: &'static str,
    fields: &'static [Field],
    space: &'static str,
) -> Definition<'static> {
    Definition { code, name, fields: Cow::Borrowed(fields), array: false, encapsulates: Some(space) }
}

/// The built-in definitions of a space.
pub(crate) fn standard<F: Family>(space: &str) -> &'static [Definition<'static>] {
    match (F::IS_V4, space) {
        (true, "dhcp4") => standard4::TOP_LEVEL,
        (true, "dhcp-agent-options-space") => standard4::RELAY_AGENT,
        (true, "cablelabs-client-conf") => standard4::CABLELABS_CLIENT,
        (true, "vendor-4491" | "docsis3-v4") => standard4::DOCSIS,
        (false, "dhcp6") => standard6::TOP_LEVEL,
        (false, "v6-ntp-server-suboptions") => standard6::NTP,
        (false, "s46-cont-mape-options") => standard6::MAP_E,
        (false, "s46-cont-mapt-options") => standard6::MAP_T,
        (false, "s46-cont-lw-options") => standard6::LIGHTWEIGHT,
        (false, "s46-rule-options" | "s46-v4v6bind-options") => standard6::PORT_PARAMETERS,
        (false, "vendor-4491" | "docsis3-v6") => standard6::DOCSIS,
        (false, "vendor-2495") => standard6::ISC,
        _ => &[],
    }
}

/// The code of the standard option `name` in `space`, such as `dhcp4` or `vendor-4491`.
pub fn standard_code<F: Family>(space: &str, name: &str) -> Option<u16> {
    standard::<F>(space).iter().find(|definition| definition.name == name).map(|definition| definition.code)
}

/// The name of the standard option `code` in `space`.
pub fn standard_name<F: Family>(space: &str, code: u16) -> Option<&'static str> {
    standard::<F>(space).iter().find(|definition| definition.code == code).map(|definition| definition.name)
}
