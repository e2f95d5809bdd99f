//! Sequences of packets, served from a configuration that uses most features.
//!
//! An input's first byte chooses a variant of the configuration. Each piece after it is a byte for the time that has
//! passed, a byte for the way that the packet arrives, and the packet.

mod bench;
mod v4;
mod v6;

use std::path::Path;
use std::sync::{Arc, LazyLock};

pub use bench::Bench;
use nestor_dhcp_core::{Config, Datagram, Outcome, Protocol, V4, V6, file};
use serde_json::{Value, json};

use crate::{Target, pieces};

/// DHCPv4 packets.
pub const DHCP4: Target = Target { name: "dhcp4", check: check4, seeds: seeds::<V4>, words: v4::WORDS };
/// DHCPv6 packets.
pub const DHCP6: Target = Target { name: "dhcp6", check: check6, seeds: seeds::<V6>, words: v6::WORDS };

const MOST_PACKETS: usize = 16;
const VARIANTS: usize = 3;

/// A family's packets, built and read independently of the server's own code.
pub trait Wire: Protocol {
    /// A configuration file.
    const CONFIG: &str;
    /// The statistic that counts dropped packets.
    const DROPS: &str;
    fn identity() -> Self::Identity;
    /// Way 0 is a broadcast or multicast on the first subnet's link.
    fn arrive(way: u8, payload: &[u8]) -> Datagram<'_, Self>;
    /// Panics unless `reply` is well formed and answers `query`. Returns the addresses and prefixes that it grants.
    fn read_reply(query: &[u8], reply: &[u8]) -> Vec<Self::Addr>;
    /// A relayed query with most of the options that a server reads.
    fn talkative_query() -> Vec<u8>;
    /// Sequences of pieces.
    fn conversations() -> Vec<Vec<Vec<u8>>>;
}

fn piece(wait: u8, way: u8, packet: &[u8]) -> Vec<u8> {
    [&[wait, way], packet].concat()
}

fn seeds<F: Wire>() -> Vec<Vec<u8>> {
    let in_each_variant = |input: Vec<u8>| (0..VARIANTS as u8).map(move |variant| [&[variant], &input[..]].concat());
    F::conversations().iter().map(|pieces| pieces::join(pieces)).flat_map(in_each_variant).collect()
}

fn variants<F: Wire>() -> [Arc<Config<F>>; VARIANTS] {
    let document = file::read(Path::new("seed"), &mut |_| Ok(F::CONFIG.into())).unwrap();
    let base = document.dhcp4.or(document.dhcp6).unwrap();
    let random = json!({
        "allocator": "random", "cache-threshold": 0.0, "reservations-out-of-pool": true,
        "early-global-reservations-lookup": true, "ddns-replace-client-name": "always",
    });
    let lenient = if F::IS_V4 {
        json!({
            "allocator": "flq", "offer-lifetime": 30, "match-client-id": false, "echo-client-id": false,
            "compatibility": {
                "lenient-option-parsing": true, "ignore-dhcp-server-identifier": true,
                "ignore-rai-link-selection": true, "exclude-first-last-24": true,
            },
        })
    } else {
        json!({
            "pd-allocator": "flq", "compatibility": {"lenient-option-parsing": true},
            "mac-sources": ["docsis-modem", "docsis-cmts", "remote-id", "ipv6-link-local"],
        })
    };
    [json!({}), random, lenient].map(|changes: Value| {
        let mut server = base.clone();
        server.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        Arc::new(Config::from_json(&server).unwrap().0)
    })
}

fn check4(input: &[u8]) -> bool {
    static CONFIGS: LazyLock<[Arc<Config<V4>>; VARIANTS]> = LazyLock::new(variants);
    check(&CONFIGS, input)
}

fn check6(input: &[u8]) -> bool {
    static CONFIGS: LazyLock<[Arc<Config<V6>>; VARIANTS]> = LazyLock::new(variants);
    check(&CONFIGS, input)
}

/// An input counts as accepted if a packet of it is answered.
fn check<F: Wire>(configs: &[Arc<Config<F>>; VARIANTS], input: &[u8]) -> bool {
    let Some((&variant, input)) = input.split_first() else { return false };
    let mut bench = Bench::new(Arc::clone(&configs[usize::from(variant) % VARIANTS]));
    let mut answered = false;
    for piece in pieces::split(input).take(MOST_PACKETS) {
        let &[wait, way, ref packet @ ..] = piece else { continue };
        // Squared, to reach both the next second and the end of every lifetime.
        bench.wait(u32::from(wait).pow(2));
        answered |= matches!(bench.deliver(way, packet), Outcome::Reply { .. });
    }
    bench.audit();
    answered
}
