//! Rewrites what older Kea took and Kea 3.0 refuses, with one warning for each form that a server uses.

use hashbrown::HashSet;
use serde_json::Value;

use super::Fault;
use super::tree::{Content, Item, Position};
use crate::family::Family;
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

/// Gives a server the loggers of a top-level `Logging` that are not another daemon's, unless it has its own.
pub(super) fn adopt_loggers<F: Family>(server: &mut Item, logging: &Item) {
    let Some(mut loggers) = logging.get("loggers").cloned() else { return };
    if let Content::List(loggers) = &mut loggers.content {
        let ours = format!("kea-{}", F::SPACE);
        loggers.retain(|logger| {
            let name = logger.get("name").and_then(Item::as_scalar).and_then(Value::as_str).unwrap_or_default();
            name.starts_with(&ours) || !name.starts_with("kea-")
        });
    }
    server.or_insert("loggers", loggers);
}

/// Rewrites one server, and returns the warnings.
pub(super) fn modernise<F: Family>(server: &mut Item) -> Vec<Fault> {
    let mut rewriter = Rewriter::default();
    each_object::<F>(server, Scope::Server, &mut |object, scope| match scope {
        Scope::Server => {
            rewriter.ddns_keys(object);
            rewriter.reservation_mode(object);
        }
        Scope::Network => rewriter.reservation_mode(object),
        Scope::Subnet => {
            rewriter.reservation_mode(object);
            rewriter.ids.extend(object.get("id").and_then(Item::as_scalar).and_then(Value::as_u64));
        }
        Scope::Relay => rewriter.relay_address(object),
        Scope::Logger => rewriter.output_options(object),
        _ => {}
    });
    each_object::<F>(server, Scope::Server, &mut |object, scope| {
        if scope == Scope::Subnet {
            rewriter.subnet_id(object);
        }
    });
    rewriter.warnings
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

#[derive(Default)]
struct Rewriter {
    warnings: Vec<Fault>,
    forms_seen: HashSet<&'static str>,
    /// The subnet ids written in the file.
    ids: HashSet<u64>,
    last_id: u64,
}

impl Rewriter {
    fn warn(&mut self, at: Position, form: &'static str, advice: &str) {
        if self.forms_seen.insert(form) {
            self.warnings.push(Fault::new(at, format!("Kea 3.0 no longer takes {form}; {advice}")));
        }
    }

    /// Older Kea numbered subnets from 1, and took an id of 0 as a request for that.
    fn subnet_id(&mut self, subnet: &mut Item) {
        if subnet.get("id").is_some_and(|id| id.as_scalar().and_then(Value::as_u64) != Some(0)) {
            return;
        }
        self.last_id += 1;
        while self.ids.contains(&self.last_id) {
            self.last_id += 1;
        }
        subnet.remove("id");
        subnet.or_insert("id", Item::scalar(subnet.at, self.last_id));
        let advice = format!("they are numbered in file order, so add \"id\": {} here, and so on", self.last_id);
        self.warn(subnet.at, "subnets without \"id\"", &advice);
    }

    fn reservation_mode(&mut self, scope: &mut Item) {
        let Some(old) = scope.get("reservation-mode") else { return };
        let (at, mode) = (old.at, old.as_scalar().and_then(Value::as_str));
        // An unknown mode stays, for the grammar check to refuse.
        let Some((_, values)) = RESERVATION_MODES.iter().find(|row| Some(row.0) == mode) else { return };
        scope.remove("reservation-mode");
        let mut modern = Vec::new();
        for (flag, &value) in RESERVATION_FLAGS.iter().zip(values) {
            scope.or_insert(flag, Item::scalar(at, value));
            modern.push(format!("{flag:?}: {value}"));
        }
        self.warn(at, "\"reservation-mode\"", &format!("write {}", modern.join(", ")));
    }

    fn relay_address(&mut self, relay: &mut Item) {
        let Some(address) = relay.remove("ip-address") else { return };
        self.warn(address.at, "\"ip-address\" in \"relay\"", "write \"ip-addresses\" with a list");
        let list = relay.or_insert("ip-addresses", Item { at: address.at, content: Content::List(Vec::new()) });
        if let Some(Item { content: Content::List(addresses), .. }) = list
            && address.as_scalar().and_then(Value::as_str) != Some("")
        {
            addresses.push(address);
        }
    }

    fn output_options(&mut self, logger: &mut Item) {
        if logger.get("output-options").is_none()
            && let Some(outputs) = logger.remove("output_options")
        {
            self.warnings.extend(
                self.forms_seen
                    .insert("output_options")
                    .then(|| Fault::new(outputs.at, "\"output_options\" is an old spelling; write \"output-options\"")),
            );
            logger.or_insert("output-options", outputs);
        }
    }

    /// Where both forms are given, the global one wins, as it did in Kea.
    fn ddns_keys(&mut self, server: &mut Item) {
        for (old, new) in MOVED_FROM_DDNS {
            let Some(mut item) = server.get_mut("dhcp-ddns").and_then(|ddns| ddns.remove(old)) else { continue };
            if let ("replace-client-name", Some(&Value::Bool(replace))) = (old, item.as_scalar()) {
                item = Item::scalar(item.at, if replace { "when-present" } else { "never" });
            }
            let advice = format!("write {old:?} as {new:?} in the global scope, and likewise any others");
            self.warn(item.at, "behaviour keys inside \"dhcp-ddns\"", &advice);
            server.or_insert(new, item);
        }
    }
}
