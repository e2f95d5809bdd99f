//! The options and boot fields in a reply, each with where it came from, and the configured options that it lacks.

use std::collections::BTreeSet;
use std::ptr;

use serde_json::{Value, json};

use super::leases::options6;
use super::report::Report;
use crate::family::{Family, V6};
use crate::grammar::Node;
use crate::hex::Colons;
use crate::option::{ConfiguredOption, Definitions, OptionSet};
use crate::wire::{self, take_u32, trim_nuls, v4, v6};

/// The codes that make up the answer and the leases, or that only say who answers.
const SHOWN_ELSEWHERE4: [u8; 4] =
    [v4::code::MESSAGE_TYPE, v4::code::LEASE_TIME, v4::code::RENEWAL_TIME, v4::code::REBINDING_TIME];
const SHOWN_ELSEWHERE6: [u16; 3] = [v6::code::SERVER_ID, v6::code::IA_NA, v6::code::IA_PD];

/// Why an option is as it is, and the node behind that.
type Origin<'r> = (Option<&'static str>, Option<Node<'r>>);

impl<'r, F: Family> Report<'r, '_, F> {
    /// Those that are sent, and those that are not.
    pub fn options(&self) -> (Vec<Value>, Vec<Value>) {
        let message = v4::Message::parse(self.reply).filter(|_| F::IS_V4);
        let mut all: Vec<(u16, &[u8])> = match &message {
            Some(message) => (1..u8::MAX).filter_map(|code| Some((code.into(), message.option(code)?))).collect(),
            None => wire::options::<V6>(options6(self.reply)).collect(),
        };
        let configured: BTreeSet<u16> = self.scopes.lists().flatten().map(|option| option.code).collect();
        let unsent = configured.into_iter().filter(|code| all.iter().all(|sent| sent.0 != *code));
        let unsent = unsent.filter_map(|code| self.unsent(code)).collect();
        all.retain(|&(code, _)| match F::IS_V4 {
            true => !SHOWN_ELSEWHERE4.contains(&(code as u8)),
            false => !SHOWN_ELSEWHERE6.contains(&code),
        });
        let mut sent = Vec::new();
        for (code, payload) in all {
            sent.push(self.row(F::SPACE, code, payload, self.origin(code, payload)));
            for (enterprise, run) in vendors::<F>(code, payload) {
                let (space, scopes) = (format!("vendor-{enterprise}"), self.scopes.of_vendor(enterprise));
                for (inner, payload) in wire::options::<F>(run) {
                    let entry = scopes.entries(inner).next().and_then(|option| self.entry(option));
                    sent.push(self.row(&space, inner, payload, (None, entry)));
                }
            }
        }
        (sent, unsent)
    }

    fn row(&self, space: &str, code: u16, payload: &[u8], (reason, node): Origin<'r>) -> Value {
        // A class may define an option for itself.
        let scope = node.as_ref().and_then(|entry| entry.parent()?.parent()).filter(|scope| scope.parent().is_some());
        let local = scope.map(|scope| Definitions::read::<F>(scope, Some(self.definitions)));
        let definitions = local.as_ref().unwrap_or(self.definitions);
        let enterprises: Vec<_> = vendors::<F>(code, payload).iter().map(|vendor| vendor.0.to_string()).collect();
        let value = match (space == F::SPACE, payload) {
            (true, _) if !enterprises.is_empty() => enterprises.join(", "),
            // The name in option 81 may be plain text.
            (true, [flags, _, _, name @ ..])
                if F::IS_V4 && code == u16::from(v4::code::FQDN) && flags & v4::FQDN_ENCODED == 0 =>
            {
                format!("{flags}, {}", String::from_utf8_lossy(name))
            }
            _ => definitions.decode::<F>(space, code, payload),
        };
        json!({
            "code": code,
            "space": space,
            "name": definitions.name::<F>(space, code),
            "value": value,
            "hex": Colons(payload).to_string(),
            "reason": reason,
            "source": self.places.source(node),
        })
    }

    fn origin(&self, code: u16, payload: &[u8]) -> Origin<'r> {
        let (places, grant) = (self.places, self.trace.grants.first());
        let closest = self.scopes.entries(code).next();
        let same = self.scopes.entries(code).find(|option| *option.data == *payload);
        let is =
            |in_v4: &[u8], in_v6: &[u16]| if F::IS_V4 { in_v4.contains(&(code as u8)) } else { in_v6.contains(&code) };
        if let Some(grant) = grant.filter(|_| is(&[v4::code::SUBNET_MASK], &[])) {
            (Some("the subnet's length"), places.subnet(grant.spot.subnet).and_then(|subnet| subnet.get("subnet")))
        } else if is(&[v4::code::HOST_NAME, v4::code::FQDN], &[v6::code::FQDN]) && same.is_none() {
            let reserved = self.trace.host.and_then(|host| places.host(host)?.filled("hostname"));
            (reserved.is_none().then_some("the client's name, after the naming rules"), reserved)
        } else if is(&[v4::code::SERVER_ID], &[]) && same.is_none() {
            (Some("the interface's address"), None)
        } else if is(&[v4::code::CLIENT_ID, v4::code::RELAY_AGENT, v4::code::SUBNET_SELECTION], &[v6::code::CLIENT_ID])
            && same.is_none()
        {
            (Some("echoed"), None)
        } else if is(&[], &[v6::code::RAPID_COMMIT]) {
            (None, self.trace.selected.and_then(|subnet| places.subnet(subnet)?.inherited("rapid-commit")))
        } else if let Some(option) = same.or(closest) {
            (None, self.entry(option))
        } else if is(&[v4::code::OVERLOAD], &[]) {
            (Some("options have spilled into the boot fields"), None)
        } else if is(&[v4::code::VENDOR_OPTIONS], &[v6::code::VENDOR_OPTIONS]) {
            (Some("the client names this vendor"), None)
        } else {
            (Some("supplied by the relay"), None)
        }
    }

    fn unsent(&self, code: u16) -> Option<Value> {
        let (reason, option) = match (self.scopes.ban(code), self.scopes.entries(code).next()) {
            (Some(ban), _) => ("it is marked never-send".to_owned(), ban),
            (None, Some(option)) if option.always_send || self.packet.requested.contains(&code) => {
                ("the reply has no room for it".to_owned(), option)
            }
            (None, Some(option)) => ("the client does not ask for it".to_owned(), option),
            (None, None) => {
                let option = self.scopes.lists().flatten().find(|option| option.code == code)?;
                (format!("it {}", self.only_for(&option.guard)), option)
            }
        };
        let (name, source) = (self.definitions.name::<F>(F::SPACE, code), self.places.source(self.entry(option)));
        Some(json!({"code": code, "name": name, "reason": reason, "source": source}))
    }

    /// The `option-data` entry that an option was built from.
    fn entry(&self, option: &ConfiguredOption) -> Option<Node<'r>> {
        let (places, trace, config) = (self.places, self.trace, self.places.config);
        let has = |set: &OptionSet| {
            set.all().iter().chain(set.vendors().iter().flat_map(|it| &it.options)).any(|it| ptr::eq(it, option))
        };
        let mut classes = self.classes.iter().filter_map(|&id| config.classes.get(id));
        let scope = if has(&config.options) {
            places.root.clone()
        } else if let Some(class) = classes.find(|class| has(&class.options)) {
            places.class(class.id)?
        } else if let Some(host) = trace.host.filter(|host| has(&host.options)) {
            places.host(host)?
        } else if let Some(pool) = trace.pools.iter().find(|pool| has(&pool.options)) {
            places.pool(trace.subnet?, pool)?
        } else if has(&trace.subnet?.options) {
            places.subnet(trace.subnet?)?
        } else {
            places.network(trace.subnet?)?
        };
        scope.list("option-data").nth(option.position as usize)
    }

    pub fn boot_fields(&self) -> Vec<Value> {
        let Some(reply) = v4::Message::parse(self.reply).filter(|_| F::IS_V4) else { return Vec::new() };
        let places = self.places;
        let overload = reply.option(v4::code::OVERLOAD).and_then(<[u8]>::first).copied().unwrap_or_default();
        let [file, server] = v4::OVERLOADED.map(|(bit, area)| {
            let text = trim_nuls(&reply.header[area]);
            (overload & bit == 0 && !text.is_empty()).then(|| String::from_utf8_lossy(text).into_owned())
        });
        let next = v4::address(&reply.word(v4::at::SIADDR)).map(|address| address.to_string());
        let subnet = self.trace.subnet.and_then(|subnet| places.subnet(subnet));
        let scopes: Vec<_> = (self.trace.host.and_then(|host| places.host(host)).into_iter())
            .chain(self.classes.iter().filter_map(|&id| places.class(id)))
            .chain(std::iter::successors(subnet, |node| node.parent().cloned()))
            .collect();
        let field = |(key, value): (&'static str, Option<String>)| {
            let is_it = |node: &Node<'_>| node.as_text().map(str::trim) == value.as_deref().map(str::trim);
            let node = scopes.iter().filter_map(|scope| scope.filled(key)).find(is_it);
            Some(json!({"name": key, "value": value?, "source": places.source(node)}))
        };
        [("next-server", next), ("server-hostname", server), ("boot-file-name", file)]
            .into_iter()
            .filter_map(field)
            .collect()
    }
}

/// The enterprise numbers and sub-options in an option, if it is the one for vendors' options.
fn vendors<F: Family>(code: u16, payload: &[u8]) -> Vec<(u32, &[u8])> {
    match F::IS_V4 {
        true if code == u16::from(v4::code::VENDOR_OPTIONS) => v4::vendors(payload).collect(),
        false if code == v6::code::VENDOR_OPTIONS => Vec::from_iter(take_u32(payload)),
        _ => Vec::new(),
    }
}
