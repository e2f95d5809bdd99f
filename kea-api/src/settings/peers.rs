//! The listeners of `libdhcp_ha.so`, at this server's own URL in each relationship. The library checks its parameters.

use nestor_dhcp_core::JsonPath;
use serde_json::{Value, json};

use super::Settings;
use crate::arguments::Arguments;
use crate::client::Url;
use crate::expand::list;

/// What `restrict-commands` lets through, with `lease` for `lease4` and `lease6`.
const COMMANDS: [&str; 13] = [
    "dhcp-disable",
    "dhcp-enable",
    "ha-heartbeat",
    "ha-maintenance-notify",
    "ha-reset",
    "ha-sync-complete-notify",
    "lease-bulk-apply",
    "lease-del",
    "lease-get-all",
    "lease-get-page",
    "lease-update",
    "list-commands",
    "status-get",
];

pub fn may_send(command: &str) -> bool {
    COMMANDS.contains(&&*command.replacen(['4', '6'], "", 1))
}

/// One for each address. As in Kea, there are none without multi-threading: a control socket then serves the peers.
pub fn listeners(server: &Value, entry: &Value, at: &JsonPath) -> Vec<Settings> {
    let mut all: Vec<Settings> = Vec::new();
    for relationship in list(&entry["parameters"], "high-availability") {
        let threads = &relationship["multi-threading"];
        let switches = [
            &server["multi-threading"]["enable-multi-threading"],
            &threads["enable-multi-threading"],
            &threads["http-dedicated-listener"],
        ];
        let listener = listener(relationship, at).filter(|_| switches.iter().all(|switch| **switch != false));
        all.extend(listener.filter(|new| !all.contains(new)));
    }
    all
}

fn listener(relationship: &Value, at: &JsonPath) -> Option<Settings> {
    let own = list(relationship, "peers").iter().find(|peer| peer["name"] == relationship["this-server-name"])?;
    let url: Url = own["url"].as_str()?.parse().ok()?;
    let mut socket = json!({"address": url.address.ip().to_string(), "port": url.address.port()});
    socket["cert-required"] = (relationship["require-client-certs"] != false).into();
    for key in ["trust-anchor", "cert-file", "key-file"].into_iter().filter(|_| url.is_secure) {
        socket[key] = own.get(key).or(relationship.get(key))?.clone();
    }
    let login = own.as_object()?.iter().filter(|(_, value)| **value != "");
    let login: Value =
        login.filter_map(|(key, value)| Some((key.strip_prefix("basic-auth-")?, value.clone()))).collect();
    if login != json!({}) {
        socket["authentication"] = json!({"clients": [login]});
    }
    let settings = Settings::http(at.clone(), Arguments(&socket), ["address", "port"], None).ok()?;
    Some(Settings { for_peers: Some(relationship["restrict-commands"] != false), ..settings })
}
