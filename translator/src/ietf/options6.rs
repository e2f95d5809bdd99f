//! The option sets of ietf-dhcpv6-server, to and from Kea's option-data.

use data_encoding::{BASE64, HEXUPPER};
use serde_json::{Map, Value, json};
use yang5::data::DataNodeRef;

use super::Sourced;
use super::leftovers::{Taken, option_entries, plain_data};
use super::node::Node;
use crate::NodeError;

const VENDOR_OPTIONS: u16 = 17;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Number,
    Address,
    /// A leaf-list that nestor-dhcp adds.
    List,
}

struct Named {
    path: &'static str,
    code: u16,
    kind: Kind,
    /// Clients do not ask for it in their Option Request option (RFC 8415 section 21.7).
    unasked: bool,
}

const NAMED: &[Named] = &[
    Named { path: "preference-option/pref-value", code: 7, kind: Kind::Number, unasked: true },
    Named { path: "server-unicast-option/server-address", code: 12, kind: Kind::Address, unasked: true },
    Named { path: "dns-server", code: 23, kind: Kind::List, unasked: false },
    Named { path: "domain-search", code: 24, kind: Kind::List, unasked: false },
    Named { path: "info-refresh-time-option/info-refresh-time", code: 32, kind: Kind::Number, unasked: false },
    Named { path: "sol-max-rt-option/sol-max-rt-value", code: 82, kind: Kind::Number, unasked: false },
    Named { path: "inf-max-rt-option/inf-max-rt-value", code: 83, kind: Kind::Number, unasked: false },
];

/// The options of one set.
pub fn read<'a>(set: &DataNodeRef<'a>, errors: &mut Vec<NodeError>) -> Vec<Sourced<'a>> {
    let mut options = Vec::new();
    let added = set.option_data(errors);
    for Named { path, code, unasked, .. } in NAMED {
        let Some(node) = set.one(path) else { continue };
        if let Some(twin) = added.iter().find(|it| it.value["code"] == *code && it.value["space"] == "dhcp6") {
            errors.push(twin.node.error(format!("{path} sets this option too")));
        }
        let mut option = json!({"code": code, "space": "dhcp6", "data": set.texts(path).join(", ")});
        if *unasked {
            option["always-send"] = true.into();
        }
        options.push(Sourced::new(option, &node));
    }
    for vendor in set.all("vendor-specific-information-options/vendor-specific-information-option") {
        let number = vendor.text("enterprise-number").unwrap_or_default();
        options.push(Sourced::new(json!({"code": VENDOR_OPTIONS, "space": "dhcp6", "data": number}), &vendor));
        for inner in vendor.all("vendor-option-data") {
            let bytes = BASE64.decode(inner.text("sub-option-data").unwrap_or_default().as_bytes()).unwrap_or_default();
            let option = json!({
                "code": inner.get::<u16>("sub-option-code"),
                "space": format!("vendor-{number}"),
                "csv-format": false,
                "data": HEXUPPER.encode(&bytes),
                // Kea otherwise waits for a request for each sub-option, which only cable modems make.
                "always-send": true,
            });
            options.push(Sourced::new(option, &inner));
        }
    }
    options.extend(added);
    options
}

/// The members of a set that holds the `option-data` of `scope`; none if it has no option.
pub fn write(scope: &mut Taken<'_>) -> Map<String, Value> {
    let mut set = Map::new();
    let added = option_entries(scope, |option, alone| {
        let Some(named) = NAMED.iter().find(|named| option["code"] == named.code).filter(|_| alone) else {
            return false;
        };
        let Some(data) = plain_data(option, "dhcp6", named.unasked) else { return false };
        let value = match named.kind {
            Kind::Number => data.trim().parse::<u32>().ok().map(Value::from),
            Kind::Address => Some(data.trim().into()),
            Kind::List => Some(data.split(',').map(str::trim).collect()),
        };
        match (value, named.path.split_once('/')) {
            (Some(value), Some((container, leaf))) => set.insert(container.to_owned(), json!({leaf: value})),
            (Some(value), None) => set.insert(format!("nestor-dhcp:{}", named.path), value),
            (None, _) => return false,
        };
        true
    });
    if !added.is_empty() {
        set.insert("nestor-dhcp:option-data".to_owned(), added.into());
    }
    set
}
