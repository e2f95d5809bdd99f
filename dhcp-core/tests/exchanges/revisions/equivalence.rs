//! Two servers go through the same changes and traffic. One is built afresh each time, and the other is revised.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;
use nestor_dhcp_core::config::{Extent, Hosts, NextHook, Obstacle, Revision};
use nestor_dhcp_core::explain::{Description, Setting, explain};
use nestor_dhcp_core::hook::{Hook, read_libraries};
use nestor_dhcp_core::{Config, Diagnostic, Duid, LeaseChange, Protocol, Timestamp, V4, V6};
use serde_json::{Value, json};

use super::cut::cut;
use super::libraries::KNOWN;
use super::random::{CLIENTS, Editor, LINKS, address};
use super::traffic::{self, Traffic};
use crate::bench::Bench;
use crate::v6::SERVER_DUID;

const SEEDS: u64 = 5;
const CHANGES: usize = 120;

type Hooks<F> = Vec<Arc<dyn Hook<F>>>;

#[test]
fn revised_dhcp4_servers_behave_as_if_built_afresh() {
    for seed in 0..SEEDS {
        compare::<V4>(seed, ());
    }
}

#[test]
fn revised_dhcp6_servers_behave_as_if_built_afresh() {
    for seed in 0..SEEDS {
        compare::<V6>(seed, Duid::new(&SERVER_DUID).unwrap());
    }
}

fn compare<F: Traffic>(seed: u64, identity: F::Identity) {
    let mut editor = Editor::<F>::new(seed);
    let mut json = json!({"interfaces-config": {"interfaces": ["*"]}});
    let mut afresh = Bench::<F>::new(&json, identity.clone());
    let mut revised = Bench::<F>::new(&json, identity.clone());
    let mut accepted = 0;
    for step in 0..CHANGES {
        let place = format!("seed {seed}, change {step}");
        let mut next = json.clone();
        let mut extent = Extent::default();
        for _ in 0..editor.random.u8(1..3) {
            extent.all_classes |= editor.edit(&mut next);
        }

        let unchanged = [editor.random.u32(..40).to_string(), editor.random.u32(..100).to_string()];
        let revision = revise(revised.snapshot.config(), [&json, &next], extent, &unchanged);
        let ((config, hooks), revision) = match (build::<F>(&next), revision) {
            (Ok(built), Ok(revision)) => (built, revision),
            (Err(expected), Err(found)) => {
                assert_eq!(gists(&found), gists(&expected), "{place}: {found:?} against {expected:?}");
                continue;
            }
            (built, revision) => panic!("{place}: {:?} against {:?} for {next}", revision.err(), built.err()),
        };
        accepted += 1;
        json = next;

        afresh.snapshot = afresh.server.prepare(Arc::new(config), identity.clone()).with_hooks(hooks);
        let hooks = open(revision.hooks, revised.snapshot.hooks());
        let successor = revised.snapshot.successor(Arc::new(revision.config), &revision.changes, identity.clone());
        // Leases go on changing between the two phases of a commit.
        let lease = traffic::lease(&mut editor.random, afresh.now);
        afresh.server.load(lease.clone());
        revised.server.load(lease);
        revised.snapshot = successor.activate().with_hooks(hooks);

        let traffic_seed = editor.random.u64(..);
        let expected = observe(&mut afresh, &json, traffic_seed);
        let found = observe(&mut revised, &json, traffic_seed);
        for (found, expected) in found.iter().zip(&expected) {
            assert_eq!(found, expected, "{place}: {json}");
        }
        assert_eq!(found.len(), expected.len(), "{place}");
    }
    assert!((CHANGES / 3..CHANGES).contains(&accepted), "seed {seed} has {accepted} changes accepted");
}

fn build<F: Protocol>(json: &Value) -> Result<(Config<F>, Hooks<F>), Vec<Diagnostic>> {
    let (mut config, _) = Config::from_json(json)?;
    let (plans, _) = read_libraries(json, &mut config, KNOWN);
    Ok((config, plans.into_iter().map(|plan| plan.ready.unwrap()).collect()))
}

/// Revises `config`, and extends the extent as often as that is asked for.
fn revise<F: Protocol>(
    config: &Config<F>,
    whole: [&Value; 2],
    mut extent: Extent,
    unchanged: &[String],
) -> Result<Revision<F>, Vec<Diagnostic>> {
    let is_first = whole[0].as_object().unwrap().len() == 1;
    let may_need_everything = is_first || whole[0]["ip-reservations-unique"] != whole[1]["ip-reservations-unique"];
    loop {
        let [before, after] = cut(whole, &extent, unchanged);
        match config.revise(&before, &after, &extent, KNOWN) {
            Ok(revision) => return Ok(revision),
            Err(Obstacle::Faults(findings)) => return Err(findings),
            Err(Obstacle::Needs(more)) => {
                assert!(!extent.includes(&more));
                assert!(may_need_everything || !more.everything, "from {before} to {after}");
                extent.extend(more);
            }
        }
    }
}

fn open<F: Protocol>(next: Vec<NextHook<F>>, earlier: &[Arc<dyn Hook<F>>]) -> Hooks<F> {
    let open = |hook| match hook {
        NextHook::Kept(place) => earlier[place].clone(),
        NextHook::New(plan) => plan.ready.unwrap(),
    };
    next.into_iter().map(open).collect()
}

/// The errors without their numbers and addresses. Of two entries that clash, a whole build blames the later, and a
/// revision the one that has changed.
fn gists(findings: &[Diagnostic]) -> BTreeSet<String> {
    let errors = findings.iter().filter(|finding| finding.is_error());
    errors.map(|error| error.message.split(' ').filter(|word| !word.contains(char::is_numeric)).collect()).collect()
}

/// All that can be seen of a server, before, during and after some traffic.
fn observe<F: Traffic>(bench: &mut Bench<F>, json: &Value, seed: u64) -> Vec<String> {
    let mut random = Rng::with_seed(seed);
    let mut seen = describe(bench.snapshot.config());
    for hook in bench.snapshot.hooks() {
        let mut status = Value::Null;
        hook.status(&mut status);
        status.sort_all_objects();
        seen.push(status.to_string());
    }
    seen.push(format!("{:?}", bench.snapshot.usage()));
    if random.u8(..3) == 0 {
        let renumbered = bench.server.follow_subnets(&bench.snapshot, &mut |_: LeaseChange<'_, F>| {});
        seen.push(format!("{renumbered} leases renumbered"));
    }

    let mac = format!("02:00:00:00:00:{:02x}", random.u8(..CLIENTS));
    let relay = address::<F>(random.u8(..LINKS), 1);
    let client = Description(vec![("mac".to_owned(), mac), ("relay".to_owned(), relay)]);
    let now = Timestamp(bench.now);
    let setting = Setting { snapshot: &bench.snapshot, json, locate: &ToString::to_string, host: None, now };
    seen.push(explain(&setting, &client).unwrap().to_string());

    for _ in 0..8 {
        seen.push(F::exchange(bench, &mut random));
    }
    bench.wait(random.u32(..200));
    let statistics = bench.server.statistics(&bench.snapshot);
    seen.extend(statistics.iter().map(|statistic| format!("{} {}", statistic.name, statistic.value)));
    seen
}

/// The configuration through its public accessors, without the ids of classes.
fn describe<F: Protocol>(config: &Config<F>) -> Vec<String> {
    let mut lines = describe_hosts(&config.hosts);
    lines.push(format!("{:?} {:?}", config.parameters, config.decline_probation_period));
    for class in config.classes.defined() {
        lines.push(format!("{:?} {:?}", config.classes.name(class.id), class.options));
    }
    for network in config.subnets.networks() {
        lines.push(format!("{} {:?} {:?}", network.name, network.subnets, network.options));
    }
    for subnet in config.subnets.all() {
        let mut timers: Vec<_> = subnet.extras.reserved_timers.iter().collect();
        timers.sort_by_key(|(address, _)| **address);
        lines.push(format!("{:?}", (subnet.id, subnet.index, subnet.prefix, subnet.network, timers)));
        lines.push(format!("{:?}", (&subnet.parameters, &subnet.interface, &subnet.relays)));
        lines.extend(describe_hosts(&subnet.hosts));
    }
    lines
}

fn describe_hosts<F: Protocol>(hosts: &Hosts<F>) -> Vec<String> {
    let mut lines = Vec::new();
    for host in hosts.all() {
        let spelling = &hosts.reservation_for(host.kind, &host.identifier).unwrap().spelling;
        let of_address = hosts.by_address(host.addresses[0]).count();
        let of_prefix = host.prefixes.first().map(|reserved| hosts.by_prefix(reserved.prefix.first()).count());
        lines.push(format!("{spelling} {:?} {:?} {of_address} {of_prefix:?}", host.addresses, host.prefixes));
    }
    // An identifier that is written anew may count as a new reservation, which comes last.
    lines.sort();
    lines.push(format!("{} with one name", hosts.reservations_named("host0").count()));
    lines
}
