//! Rewrites what older Kea took and Kea 3.0 refuses, with one warning for each form that a file uses.

use hashbrown::HashSet;
use serde_json::Value;

use super::Fault;
use super::tree::{Content, Item, Position};
use crate::family::{Family, V4, V6};
use crate::grammar::{Kind, Scope, kind_of};

const RESERVATION_FLAGS: [&str; 3] = ["reservations-global", "reservations-in-subnet", "reservations-out-of-pool"];

/// Each `reservation-mode`, as values of [`RESERVATION_FLAGS`].
const RESERVATION_MODES: [(&str, [bool; 3]); 5] = [
    ("all", [false, true, false]),
    ("out-of-pool", [false, true, true]),
    ("global", [true, false, false]),
    ("disabled", [false, false, false]),
    ("off", [false, false, false]),
];

/// Keys that moved from `dhcp-ddns` to the global scope.
const MOVED_FROM_DDNS: [(&str, &str); 7] = [
    ("override-no-update", "ddns-override-no-update"),
    ("override-client-update", "ddns-override-client-update"),
    ("replace-client-name", "ddns-replace-client-name"),
    ("generated-prefix", "ddns-generated-prefix"),
    ("qualifying-suffix", "ddns-qualifying-suffix"),
    ("hostname-char-set", "hostname-char-set"),
    ("hostname-char-replacement", "hostname-char-replacement"),
];

/// Keys of `dhcp-ddns` that have no successor.
const DROPPED_FROM_DDNS: [&str; 2] = ["always-include-fqdn", "allow-client-update"];

/// What older Kea printed for a subnet that has no relay.
const NO_RELAY: [&str; 3] = ["", "0.0.0.0", "::"];

/// Rewrites a whole file. An old form that cannot be rewritten is an error.
pub(super) fn modernise(root: &mut Item, warnings: &mut Vec<Fault>, errors: &mut Vec<Fault>) {
    let mut rewriter = Rewriter { warnings, errors, forms_seen: HashSet::new() };
    if let Some(hash) = root.remove("hash") {
        rewriter.warn_once(hash.at, "hash", "\"hash\" is a part of Kea's reply to config-get; remove it".into());
    }
    let logging = root.remove("Logging");
    match &logging {
        Some(Item { at, content: Content::Object(_) }) => {
            rewriter.warn(*at, "a top-level \"Logging\"", "write \"loggers\" inside each server");
        }
        Some(other) => rewriter.errors.push(Fault::new(other.at, "\"Logging\" takes an object in { }")),
        None => {}
    }
    rewriter.server::<V4>(root, logging.as_ref());
    rewriter.server::<V6>(root, logging.as_ref());
}

/// Gives a server the loggers of a top-level `Logging` that are not another daemon's, unless it has its own.
fn adopt_loggers<F: Family>(server: &mut Item, logging: &Item) {
    let Some(mut loggers) = logging.get("loggers").cloned() else { return };
    if let Content::List(loggers) = &mut loggers.content {
        let ours = format!("kea-{}", F::SPACE);
        loggers.retain(|logger| {
            let name = logger.get("name").and_then(Item::as_text).unwrap_or_default();
            name.starts_with(&ours) || !name.starts_with("kea-")
        });
    }
    server.or_insert("loggers", loggers);
}

fn each_object<F: Family>(object: &mut Item, scope: Scope, visit: &mut dyn FnMut(&mut Item, Scope)) {
    visit(object, scope);
    for (key, member) in object.members_mut() {
        match kind_of::<F>(scope, key) {
            Some(Kind::Object(inner)) => each_object::<F>(member, inner, visit),
            Some(Kind::List(&Kind::Object(inner))) => {
                member.elements_mut().iter_mut().for_each(|element| each_object::<F>(element, inner, visit));
            }
            _ => {}
        }
    }
}

/// In file order.
fn subnets<F: Family>(object: &mut Item, scope: Scope) -> Vec<&mut Item> {
    let mut found = Vec::new();
    for (key, member) in object.members_mut() {
        match kind_of::<F>(scope, key) {
            Some(Kind::List(Kind::Object(Scope::Subnet))) => found.extend(member.elements_mut()),
            Some(Kind::List(Kind::Object(Scope::Network))) => {
                found.extend(member.elements_mut().iter_mut().flat_map(|it| subnets::<F>(it, Scope::Network)));
            }
            _ => {}
        }
    }
    found
}

struct Rewriter<'a> {
    warnings: &'a mut Vec<Fault>,
    errors: &'a mut Vec<Fault>,
    forms_seen: HashSet<&'static str>,
}

impl Rewriter<'_> {
    fn warn_once(&mut self, at: Position, form: &'static str, text: String) {
        if self.forms_seen.insert(form) {
            self.warnings.push(Fault::new(at, text));
        }
    }

    fn warn(&mut self, at: Position, form: &'static str, advice: &str) {
        self.warn_once(at, form, format!("Kea 3.0 no longer takes {form}; {advice}"));
    }

    fn server<F: Family>(&mut self, root: &mut Item, logging: Option<&Item>) {
        let Some(server) = root.get_mut(F::SERVER) else { return };
        if let Some(logging) = logging {
            adopt_loggers::<F>(server, logging);
        }
        self.ddns_keys(server);
        each_object::<F>(server, Scope::Server, &mut |object, scope| match scope {
            Scope::Server | Scope::Network | Scope::Subnet => {
                self.reservation_mode(object);
                self.replace_client_name(object);
                self.endless_lifetimes(object);
            }
            Scope::Class => self.endless_lifetimes(object),
            Scope::Pool => self.replace_client_name(object),
            Scope::Relay => self.relay_address(object),
            Scope::Logger => self.output_options(object),
            _ => {}
        });
        self.subnet_ids::<F>(server);
    }

    /// Older Kea numbered subnets from 1, and took an id of 0 as a request for that.
    fn subnet_ids<F: Family>(&mut self, server: &mut Item) {
        let number = |id: &Item| id.as_scalar().and_then(Value::as_u64);
        let subnets = subnets::<F>(server, Scope::Server);
        let taken: HashSet<_> = subnets.iter().filter_map(|subnet| subnet.get("id").and_then(number)).collect();
        let mut free = (1..).filter(|id| !taken.contains(id));
        for subnet in subnets {
            if subnet.get("id").is_none_or(|id| number(id) == Some(0))
                && let Some(id) = free.next()
            {
                subnet.remove("id");
                subnet.or_insert("id", Item::scalar(subnet.at, id));
                let advice = format!("they are numbered in file order, so add \"id\": {id} here, and so on");
                self.warn(subnet.at, "subnets without \"id\"", &advice);
            }
        }
    }

    fn reservation_mode(&mut self, scope: &mut Item) {
        let Some(old) = scope.remove("reservation-mode") else { return };
        let Some((_, values)) = RESERVATION_MODES.iter().find(|row| Some(row.0) == old.as_text()) else {
            let modes = RESERVATION_MODES.map(|row| row.0).join(", ");
            return self.errors.push(Fault::new(old.at, format!("\"reservation-mode\" takes one of {modes}")));
        };
        let mut modern = Vec::new();
        for (flag, &value) in RESERVATION_FLAGS.iter().zip(values) {
            let item = scope.or_insert(flag, Item::scalar(old.at, value));
            if item.is_some_and(|item| item.as_scalar() == Some(&Value::Bool(!value))) {
                let message = format!("\"reservation-mode\" contradicts {flag:?}; keep only the latter");
                self.errors.push(Fault::new(old.at, message));
            }
            modern.push(format!("{flag:?}: {value}"));
        }
        self.warn(old.at, "\"reservation-mode\"", &format!("write {}", modern.join(", ")));
    }

    /// It was once a flag, and Kea still takes the flag's values in quotes.
    fn replace_client_name(&mut self, scope: &mut Item) {
        const KEY: &str = "ddns-replace-client-name";
        let Some(item) = scope.get_mut(KEY) else { return };
        let Some(mode) = name_mode(item) else { return };
        *item = Item::scalar(item.at, mode);
        self.warn_once(item.at, KEY, format!("true and false are old values of {KEY:?}; write {mode:?}"));
    }

    /// Kea wraps a negative number round, so that -1 has come to be written for a lease that never ends.
    fn endless_lifetimes(&mut self, scope: &mut Item) {
        for (key, item) in scope.members_mut() {
            if key.ends_with("-lifetime") && item.as_scalar().and_then(Value::as_i64) == Some(-1) {
                *item = Item::scalar(item.at, u32::MAX);
                self.warn_once(item.at, "-1", format!("a lifetime of -1 is taken as endless; write {}", u32::MAX));
            }
        }
    }

    fn relay_address(&mut self, relay: &mut Item) {
        let Some(address) = relay.remove("ip-address") else { return };
        self.warn(address.at, "\"ip-address\" in \"relay\"", "write \"ip-addresses\" with a list");
        let list = relay.or_insert("ip-addresses", Item { at: address.at, content: Content::List(Vec::new()) });
        if let Some(Item { content: Content::List(addresses), .. }) = list
            && !address.as_text().is_some_and(|text| NO_RELAY.contains(&text))
        {
            addresses.push(address);
        }
    }

    fn output_options(&mut self, logger: &mut Item) {
        if logger.get("output-options").is_none()
            && let Some(outputs) = logger.remove("output_options")
        {
            let advice = "\"output_options\" is an old spelling; write \"output-options\"";
            self.warn_once(outputs.at, "output_options", advice.into());
            logger.or_insert("output-options", outputs);
        }
    }

    /// Where both forms are given, the global one wins, as it did in Kea.
    fn ddns_keys(&mut self, server: &mut Item) {
        for (old, new) in MOVED_FROM_DDNS {
            let Some(mut item) = server.get_mut("dhcp-ddns").and_then(|ddns| ddns.remove(old)) else { continue };
            if let ("replace-client-name", Some(mode)) = (old, name_mode(&item)) {
                item = Item::scalar(item.at, mode);
            }
            let advice = format!("write {old:?} as {new:?} in the global scope, and likewise any others");
            self.warn(item.at, "behaviour keys inside \"dhcp-ddns\"", &advice);
            server.or_insert(new, item);
        }
        for key in DROPPED_FROM_DDNS {
            if let Some(item) = server.get_mut("dhcp-ddns").and_then(|ddns| ddns.remove(key)) {
                self.warn_once(
                    item.at,
                    key,
                    format!("Kea 3.0 no longer takes {key:?}, which has no effect; remove it"),
                );
            }
        }
    }
}

/// The value of `ddns-replace-client-name` that a flag stands for.
fn name_mode(flag: &Item) -> Option<&'static str> {
    let replace = flag.as_scalar()?.as_bool().or_else(|| flag.as_text()?.to_ascii_lowercase().parse().ok())?;
    Some(if replace { "when-present" } else { "never" })
}
