//! Hook libraries that read different parts of a configuration, and whose hooks say what they saw.

use fastrand::Rng;
use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::hook::{Hook, Library, Opener, Reads, Setup};
use serde_json::{Value, json};

/// What they look for in a `user-context`.
pub const KEY: &str = "mark";
const POINTER: &str = "/user-context/mark";

macro_rules! library {
    ($read:ident) => {
        Library { file_name: stringify!($read), v4: Some($read), v6: Some($read) }
    };
}

pub const KNOWN: &[Library] =
    &[library!(settings), library!(subnets), library!(classes), library!(checked), library!(anything)];

/// A value for `hooks-libraries`.
pub fn some_entries(random: &mut Rng) -> Value {
    let mut names: Vec<_> = KNOWN.iter().map(|library| library.file_name).collect();
    random.shuffle(&mut names);
    names.iter().take(random.usize(1..4)).map(|name| json!({"library": name})).collect()
}

struct Witness(Value);

impl<F: Protocol> Hook<F> for Witness {
    fn status(&self, status: &mut Value) {
        *status = self.0.clone();
    }
}

fn settings<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS);
    setup.ready(Witness(setup.server.value()["valid-lifetime"].clone()))
}

/// It has no hook while no subnet is marked.
fn subnets<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS.and_subnets(&[POINTER]));
    let mut seen = json!({});
    for (id, subnet) in setup.subnets() {
        let network = subnet.parent()?.parent().filter(|scope| scope.parent().is_some());
        if let Some(mark) = subnet.value().pointer(POINTER).or(network.and_then(|it| it.value().pointer(POINTER))) {
            seen[id.to_string()] = mark.clone();
        }
    }
    if seen == json!({}) { None } else { setup.ready(Witness(seen)) }
}

fn classes<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS.and_classes(&[POINTER]));
    let all = setup.server.list("client-classes").map(|class| class.value());
    let seen = all.filter(|class| class.pointer(POINTER).is_some()).cloned().collect();
    setup.ready(Witness(seen))
}

fn checked<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS.and_checked_subnets());
    let seen = setup.config().subnets.iter().map(|subnet| subnet.prefix.to_string()).collect();
    setup.ready(Witness(seen))
}

/// It makes no promise.
fn anything<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    let counts = ["client-classes", "reservations"].map(|list| setup.server.list(list).count());
    let hosts: usize = setup.config().subnets.all().iter().map(|subnet| subnet.hosts.all().len()).sum();
    setup.ready(Witness(json!([counts, setup.subnets().len(), hosts])))
}
