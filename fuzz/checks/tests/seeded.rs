//! Each fuzz target's check on its seeds, and on seeded damage to them.

// The helpers outside `#[test]` functions fail by panicking too.
#![allow(clippy::unwrap_used)]

use std::path::Path;
use std::{env, fs, panic};

use fastrand::Rng;
use nestor_fuzz_checks::{CONFIG, DHCP4, DHCP6, EXPRESSION, FRAMING, LEASE_FILE, Target};

fn damage(random: &mut Rng, input: &mut Vec<u8>, seeds: &[Vec<u8>], words: &[&[u8]]) {
    // Much of a DHCPv4 packet is zeros that mean nothing, so a zero gets a second draw.
    let at = random.usize(..=input.len());
    let at = if input.get(at) == Some(&0) { random.usize(..=input.len()) } else { at };
    let (length, insert) = match random.u8(..16) {
        0 => (usize::MAX, Vec::new()),
        1..3 => (random.usize(1..9), Vec::new()),
        3..5 => (random.usize(..4), random.choice(words).unwrap().to_vec()),
        5..7 => {
            let other = random.choice(seeds).unwrap();
            (0, other[random.usize(..other.len())..].iter().copied().take(random.usize(1..40)).collect())
        }
        7..10 => (1, vec![random.u8(..)]),
        10..12 => (1, vec![random.u8(..16)]),
        12..14 => (1, vec![input.get(at).map_or(0, |byte| byte ^ 1 << random.u8(..3))]),
        _ => (random.usize(..2), vec![*random.choice(b"{}[]()\"',:\\/*#<?\n-.09e\0\xff\xc3").unwrap()]),
    };
    input.splice(at..at.saturating_add(length).min(input.len()), insert);
}

fn accepts(target: &Target, input: &[u8]) -> bool {
    panic::catch_unwind(|| (target.check)(input))
        .unwrap_or_else(|_| panic!("the input was b\"{}\"", input.escape_ascii()))
}

fn survives_damage(target: &Target, seeds: &[Vec<u8>], rounds: usize) {
    let mut random = Rng::with_seed(1);
    let mut accepted = 0;
    for seed in seeds.iter().cycle().take(rounds) {
        let mut input = seed.clone();
        (0..random.u8(1..4)).for_each(|_| damage(&mut random, &mut input, seeds, target.words));
        accepted += usize::from(accepts(target, &input));
    }
    assert!((rounds / 50..rounds).contains(&accepted), "{accepted} of {rounds} accepted: one side goes untested");
}

fn holds(target: &Target, rounds: usize) {
    let seeds = (target.seeds)();
    for seed in &seeds {
        assert!(accepts(target, seed), "a seed is refused: {}", seed.escape_ascii());
    }
    survives_damage(target, &seeds, rounds);
}

#[test]
fn damaged_dhcpv4_packets_are_answered_soundly_or_counted_as_dropped() {
    holds(&DHCP4, 2000);
}

#[test]
fn damaged_dhcpv6_packets_are_answered_soundly_or_counted_as_dropped() {
    holds(&DHCP6, 2000);
}

#[test]
fn damaged_configurations_are_read_or_refused_with_a_place() {
    holds(&CONFIG, 1000);
}

#[test]
fn keas_examples_with_damage_are_read_or_refused_with_a_place() {
    let tests = env::var_os("NESTOR_TEST_DIR").unwrap_or("/usr/local/lib/nestor/test".into());
    let folder = Path::new(&tests).join("kea/usr/share/doc/kea/examples");
    let entries = ["kea4", "kea6"].into_iter().flat_map(|family| fs::read_dir(folder.join(family)).unwrap());
    let mut examples: Vec<_> = entries.map(|entry| fs::read(entry.unwrap().path()).unwrap()).collect();
    examples.sort();
    survives_damage(&CONFIG, &examples, 40 * examples.len());
}

#[test]
fn damaged_expressions_are_evaluated_or_refused() {
    holds(&EXPRESSION, 3000);
}

#[test]
fn damaged_lease_files_keep_their_leases_through_repair_and_compaction() {
    holds(&LEASE_FILE, 2000);
}

#[test]
fn damaged_netconf_streams_decode_alike_however_they_are_cut() {
    holds(&FRAMING, 10_000);
}
