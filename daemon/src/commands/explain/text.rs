//! An explanation for people.

use std::io::{self, Write};

use nestor_dhcp_core::Lifetime;
use serde_json::Value;

use crate::commands::local::entries;
use crate::commands::terminal::{WIDTH, span, text};

const SOURCE_INDENT: &str = "      ";

/// Says one finding in words.
type Phrase = fn(&Value) -> String;

/// The headings, with the nodes of the RPC's output that go under each.
const SECTIONS: &[(&str, &[(&str, Phrase)])] = &[
    ("Classes", &[("class", class)]),
    ("Link", &[("shared-network", network), ("subnet", subnet), ("reservation", reservation)]),
    ("Leases", &[("lease", lease)]),
    ("Boot fields", &[("boot-field", |it| format!("{}: {}", text(&it["name"]), text(&it["value"])))]),
    ("Options", &[("option", option)]),
    ("Options not sent", &[("unsent-option", |it| format!("{}: {}", option_name(it), text(&it["reason"])))]),
    ("Notes", &[("note", |it| text(&it["text"]))]),
];

pub fn write(out: &mut dyn Write, explanation: &Value) -> io::Result<()> {
    let place = explanation.get("interface").map(|name| format!(" on {}", text(name))).unwrap_or_default();
    if let Some(dropped) = explanation.get("dropped") {
        writeln!(out, "No answer{place} ({})", text(&dropped["reason"]))?;
        finding(out, &text(&dropped["text"]), dropped)?;
    } else {
        let given: Vec<_> =
            entries(&explanation["lease"]).iter().filter_map(|it| it.get("address")).map(text).collect();
        let given = if given.is_empty() { "no lease".to_owned() } else { given.join(" and ") };
        writeln!(out, "{}{place}: {given}", text(&explanation["answer"]))?;
    }
    for (heading, parts) in SECTIONS.iter().filter(|it| it.1.iter().any(|part| explanation.get(part.0).is_some())) {
        writeln!(out, "\n{heading}")?;
        for (name, phrase) in *parts {
            let node = &explanation[name];
            for entry in entries(node).iter().chain(node.is_object().then_some(node)) {
                finding(out, &phrase(entry), entry)?;
                entries(&entry["time"]).iter().try_for_each(|it| finding(out, &time(it), it))?;
            }
        }
    }
    Ok(())
}

/// Words are wrapped. A source is not, so that it can be copied.
fn finding(out: &mut dyn Write, words: &str, node: &Value) -> io::Result<()> {
    let mut line = " ".to_owned();
    for word in words.split(' ') {
        if line.chars().count() + 1 + word.chars().count() > WIDTH && !line.trim().is_empty() {
            writeln!(out, "{}", std::mem::replace(&mut line, "   ".to_owned()))?;
        }
        line.extend([" ", word]);
    }
    writeln!(out, "{}", line.trim_end())?;
    node.get("source").map_or(Ok(()), |source| writeln!(out, "{SOURCE_INDENT}from {}", text(source)))
}

/// A leaf between two pieces of text, or nothing if it is absent.
fn around(before: &str, node: &Value, leaf: &str, after: &str) -> String {
    node.get(leaf).map(|value| format!("{before}{}{after}", text(value))).unwrap_or_default()
}

fn class(class: &Value) -> String {
    let why = match class["reason"].as_str().unwrap_or_default() {
        "built-in" => "built in",
        "test" => "by its test",
        "spawned" => "spawned by a template",
        "reservation" => "by the reservation",
        _ => "additional",
    };
    format!("{}: {why}{}", text(&class["name"]), around(": ", class, "test", ""))
}

fn network(network: &Value) -> String {
    format!("shared network {}", text(&network["name"]))
}

fn subnet(subnet: &Value) -> String {
    format!("subnet {} ({}): {}", text(&subnet["id"]), text(&subnet["prefix"]), text(&subnet["reason"]))
}

fn reservation(host: &Value) -> String {
    let scope = if host["global"] == true { "global " } else { "" };
    format!("{scope}reservation for {} {}", text(&host["identifier-type"]), text(&host["identifier"]))
}

fn lease(lease: &Value) -> String {
    let why = match lease["chosen-by"].as_str() {
        None => return format!("no {}: {}", text(&lease["kind"]), text(&lease["refusal"])),
        Some("reservation") => "reserved for the client",
        Some("lease") => "the client's own lease",
        Some("request") => "as the client asks",
        Some("next-free") => "the next that is free",
        Some(_) => "or any other that is free",
    };
    let (excluded, pool) = (around(" without ", lease, "excluded-prefix", ""), around(", in pool ", lease, "pool", ""));
    format!("{}{excluded}: {why}{pool}", text(&lease["address"]))
}

fn time(time: &Value) -> String {
    let length = match time["seconds"].as_u64().unwrap_or_default() {
        seconds if seconds == u64::from(Lifetime::INFINITE.0) => "infinite".to_owned(),
        seconds => format!("{seconds} ({})", span(seconds)),
    };
    format!("{}: {length}{}", text(&time["name"]), around(", ", time, "reason", ""))
}

fn option_name(option: &Value) -> String {
    format!("{}{}", text(&option["code"]), around(" ", option, "name", ""))
}

fn option(option: &Value) -> String {
    let vendor = option["space"].as_str().filter(|space| space.starts_with("vendor-")).map(|it| format!("{it} "));
    let (value, reason) = (text(&option["value"]), around(" (", option, "reason", ")"));
    format!("{}{}: {value}{reason}", vendor.unwrap_or_default(), option_name(option))
}
