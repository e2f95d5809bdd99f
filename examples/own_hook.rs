//! Nestor with a hook library of an appliance's own: it serves only the devices of one maker, and counts the others.
//!
//! Build it with `cargo build --example own-hook`, run it like `nestor`, and configure it with
//! `"hooks-libraries": [{"library": "libacme_gate.so", "parameters": {"oui": "02:ac:3e"}}]`.

use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nestor_dhcp_core::hook::{Context, Hook, Library, Opener, Reads, Setup, Step};
use nestor_dhcp_core::{DropReason, V4, hex};
use serde_json::{Value, json};

struct Gate {
    oui: Vec<u8>,
    strangers: AtomicU64,
}

/// Runs at each commit that changes the global settings. What it reports on a node refuses the commit, with that node's path.
fn read(setup: &mut Setup<'_, V4>) -> Option<Opener<V4>> {
    setup.reads_only(Reads::SETTINGS);
    let node = setup.parameters.only(&["oui"]).required("oui")?;
    let oui =
        node.accept(hex::decode(node.expect()?).filter(|bytes| bytes.len() == 3).ok_or("an OUI has three bytes"))?;
    setup.ready(Gate { oui, strangers: AtomicU64::new(0) })
}

impl Hook<V4> for Gate {
    fn classified(&self, context: &mut Context<'_, V4>) -> Step<V4> {
        if context.query.hardware().0.starts_with(&self.oui) {
            return Step::Continue;
        }
        self.strangers.fetch_add(1, Relaxed);
        Step::Drop(DropReason::Hook)
    }

    fn commands(&self) -> &[&str] {
        &["gate-get"]
    }

    fn command(&self, name: &str, _: &Value) -> Option<Value> {
        (name == "gate-get").then(|| json!({"result": 0, "arguments": {"strangers": self.strangers.load(Relaxed)}}))
    }

    fn counters(&self) -> Vec<(String, &AtomicU64)> {
        vec![("gate-strangers".into(), &self.strangers)]
    }
}

fn main() -> ExitCode {
    nestor::main_with(&[Library { file_name: "libacme_gate.so", v4: Some(read), v6: None }])
}
