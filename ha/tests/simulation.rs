//! Two machines on a simulated link, in virtual time.

use std::collections::BTreeSet;

use nestor_ha::machine::State::*;
use nestor_ha::machine::{Delivery, Machine, Mode, Notified, Pause, Report, Role, State, Task, Terms};

const STEP: u64 = 50;
const TIMEOUT: u64 = 1000;

fn terms(mode: Mode, role: Role) -> Terms {
    Terms {
        mode,
        role,
        takes_over: true,
        heartbeat_delay: 1000,
        max_response_delay: 5000,
        max_ack_delay: 2000,
        max_unacked_clients: 2,
        max_rejected: 3,
        backlog_limit: if mode == Mode::LoadBalancing { 20 } else { 0 },
        sends_updates: true,
        synchronizes: true,
        sync_timeout: 10_000,
        pauses: Vec::new(),
    }
}

enum Errand {
    Task(Task<u32>),
    Update(u32),
}

/// A command on its way. It takes effect when it arrives, and its answer may be lost after that.
struct Flight {
    from: usize,
    errand: Errand,
    arrives: u64,
    arrived: bool,
    ends: u64,
    /// What the answer holds, if there is one.
    answer: Option<(Report, BTreeSet<u32>)>,
}

struct Pair {
    machines: [Machine<u32>; 2],
    leases: [BTreeSet<u32>; 2],
    /// By `dhcp-disable`.
    disabled_until: [u64; 2],
    acknowledged: BTreeSet<u32>,
    flights: Vec<Flight>,
    now: u64,
    random: fastrand::Rng,
    /// The share of messages that is lost on the way to each.
    loss: [f64; 2],
    most_delay: u64,
    skew: i64,
    has_clients: bool,
}

impl Pair {
    fn new(mode: Mode, seed: u64, change: impl Fn(&mut Terms)) -> Self {
        let other = if mode == Mode::LoadBalancing { Role::Secondary } else { Role::Standby };
        let machines = [Role::Primary, other].map(|role| {
            let mut terms = terms(mode, role);
            change(&mut terms);
            Machine::new(terms)
        });
        let (leases, disabled_until, acknowledged, flights, now, loss, skew) = Default::default();
        let (random, most_delay, has_clients) = (fastrand::Rng::with_seed(seed), STEP, true);
        Self {
            machines,
            leases,
            disabled_until,
            acknowledged,
            flights,
            now,
            random,
            loss,
            most_delay,
            skew,
            has_clients,
        }
    }

    fn states(&self) -> [State; 2] {
        self.machines.each_ref().map(Machine::state)
    }

    fn serves(&self, side: usize, is_secondarys: bool) -> bool {
        let (machine, is_enabled) = (&self.machines[side], self.disabled_until[side] <= self.now);
        is_enabled
            && machine.is_enabled(self.now)
            && if is_secondarys { machine.scopes.secondary } else { machine.scopes.primary }
    }

    fn launch(&mut self, from: usize, errand: Errand) {
        let arrives = self.now + self.random.u64(..=self.most_delay);
        self.flights.push(Flight { from, errand, arrives, arrived: false, ends: self.now + TIMEOUT, answer: None });
    }

    fn client(&mut self, lease: u32) {
        let is_secondarys = self.machines[0].terms.mode == Mode::LoadBalancing && self.random.bool();
        let servers: Vec<_> = (0..2).filter(|side| self.serves(*side, is_secondarys)).collect();
        // Two serve one client only if one of them takes the other for dead.
        assert!(servers.len() < 2 || self.states().iter().any(|it| matches!(it, PartnerDown | PartnerInMaintenance)));
        let Some(&side) = self.random.choice(&servers) else {
            return self.machines.iter_mut().for_each(|machine| machine.overhear(&lease.to_be_bytes(), 3000, self.now));
        };
        self.leases[side].insert(lease);
        match self.machines[side].route(lease) {
            Some(lease) => self.launch(side, Errand::Update(lease)),
            None => self.acknowledged.extend([lease]),
        }
    }

    fn arrive(&mut self, flight: &mut Flight) {
        let (to, now) = (1 - flight.from, self.now);
        if self.random.f64() < self.loss[to] {
            return;
        }
        let mut unsent = 0;
        match &flight.errand {
            Errand::Update(lease) => self.leases[to].extend([lease]),
            Errand::Task(Task::CatchUp(leases)) => self.leases[to].extend(leases),
            Errand::Task(Task::Heartbeat) => unsent = self.machines[to].report_unsent(),
            Errand::Task(Task::Reset) => unsent = self.machines[to].reset(now).into(),
            Errand::Task(Task::Synchronize) => self.disabled_until[to] = now + 10_000,
        }
        if self.random.f64() >= self.loss[flight.from] {
            let report = Report { state: self.machines[to].state(), scopes: Vec::new(), skew: self.skew, unsent };
            let is_fetch = matches!(flight.errand, Errand::Task(Task::Synchronize));
            flight.answer = Some((report, if is_fetch { self.leases[to].clone() } else { BTreeSet::new() }));
            flight.ends = now + self.random.u64(..=self.most_delay);
        }
    }

    fn end(&mut self, Flight { from, errand, answer, .. }: Flight) {
        let (now, has_worked) = (self.now, answer.is_some());
        match (errand, answer) {
            (Errand::Task(Task::Heartbeat), answer) => self.machines[from].heard(answer.map(|it| it.0), now),
            (Errand::Task(Task::Synchronize), Some((_, leases))) => {
                self.leases[from].extend(leases);
                self.machines[1 - from].partner_synchronized(now);
                self.disabled_until[1 - from] = 0;
                self.machines[from].finished(true, now);
            }
            (Errand::Task(_), _) => self.machines[from].finished(has_worked, now),
            (Errand::Update(lease), _) => {
                self.acknowledged.extend(has_worked.then_some(lease));
                self.machines[from].delivered(
                    &[],
                    now,
                    if has_worked { Delivery::Done } else { Delivery::Failed },
                    now,
                );
            }
        }
    }

    fn run(&mut self, milliseconds: u64) -> [State; 2] {
        for _ in 0..milliseconds / STEP {
            self.now += STEP;
            for mut flight in std::mem::take(&mut self.flights) {
                if flight.arrives <= self.now && !std::mem::replace(&mut flight.arrived, true) {
                    self.arrive(&mut flight);
                }
                if flight.ends <= self.now { self.end(flight) } else { self.flights.push(flight) }
            }
            for side in 0..2 {
                let task = self.machines[side].poll(self.now, self.disabled_until[side] <= self.now);
                task.into_iter().for_each(|task| self.launch(side, Errand::Task(task)));
            }
            if self.has_clients && self.random.u8(..4) == 0 {
                self.client(self.now as u32);
            }
        }
        self.states()
    }

    fn lacks(&self) -> [Vec<u32>; 2] {
        self.leases.each_ref().map(|leases| self.acknowledged.difference(leases).copied().collect())
    }
}

#[test]
fn after_any_weather_both_come_back_with_every_acknowledged_lease() {
    let mut seen = Vec::new();
    for (seed, mode) in (0..300).zip([Mode::HotStandby, Mode::LoadBalancing].into_iter().cycle()) {
        let mut pair = Pair::new(mode, seed, |_| {});
        for _ in 0..10 {
            let share = pair.random.f64();
            pair.loss =
                [[0.0; 2], [1.0; 2], [1.0, 0.0], [0.0, 1.0], [share; 2], [share / 4.0; 2]][pair.random.usize(..6)];
            pair.most_delay = pair.random.u64(STEP..450);
            let milliseconds = pair.random.u64(500..12_000);
            pair.run(milliseconds);
        }
        (pair.loss, pair.most_delay) = ([0.0; 2], STEP);
        assert_eq!(pair.run(30_000), [pair.machines[0].terms.normal(); 2], "seed {seed}");
        assert_eq!(pair.lacks(), [[0_u32; 0]; 2], "seed {seed}: {:?}", pair.machines.each_ref().map(|it| &it.changes));
        seen.extend(pair.machines.iter().flat_map(|machine| &machine.changes).map(|change| change.1));
    }
    assert!([PartnerDown, CommunicationRecovery, Syncing, Waiting].iter().all(|state| seen.contains(state)));
}

#[test]
fn the_primary_leads_at_the_start() {
    let mut pair = Pair::new(Mode::HotStandby, 1, |_| {});
    assert_eq!(pair.run(3000), [HotStandby; 2]);
    assert_eq!(pair.machines[1].changes, [(Waiting, Syncing), (Syncing, Ready), (Ready, HotStandby)]);
    assert_eq!([0, 1].map(|side| pair.serves(side, false)), [true, false]);
}

#[test]
fn a_standby_takes_over_only_once_clients_go_unanswered() {
    let mut pair = Pair::new(Mode::HotStandby, 1, |_| {});
    pair.run(3000);
    pair.loss = [1.0; 2];
    assert_eq!(pair.run(20_000), [PartnerDown, HotStandby]);
    pair.disabled_until[0] = u64::MAX;
    assert_eq!(pair.run(3000), [PartnerDown; 2]);
    assert!(pair.serves(1, false));
}

#[test]
fn without_auto_failover_a_server_keeps_to_its_own_clients() {
    let mut pair =
        Pair::new(Mode::LoadBalancing, 1, |terms| (terms.takes_over, terms.max_unacked_clients) = (false, 0));
    pair.run(3000);
    pair.loss = [1.0; 2];
    assert_eq!(pair.run(8000), [PartnerDown; 2]);
    assert_eq!(
        [(0, false), (0, true), (1, false), (1, true)].map(|it| pair.serves(it.0, it.1)),
        [true, false, false, true]
    );
}

#[test]
fn a_short_break_is_bridged_without_a_synchronisation() {
    let mut pair = Pair::new(Mode::LoadBalancing, 1, |_| {});
    pair.run(3000);
    pair.machines.iter_mut().for_each(|machine| machine.changes.clear());
    pair.loss = [1.0; 2];
    assert_eq!(pair.run(3500), [CommunicationRecovery; 2]);
    assert!(pair.lacks().iter().all(|missing| !missing.is_empty()));
    pair.loss = [0.0; 2];
    assert_eq!(pair.run(3000), [LoadBalancing; 2]);
    assert_eq!((pair.lacks(), pair.machines[0].changes.len()), ([vec![], vec![]], 2));
}

#[test]
fn a_pause_lasts_until_it_is_lifted() {
    for (pause, again) in [(Pause::Once, HotStandby), (Pause::Always, Ready)] {
        let mut pair = Pair::new(Mode::HotStandby, 1, |terms| terms.pauses = vec![(Ready, pause)]);
        assert_eq!(pair.run(5000), [Ready; 2]);
        assert_eq!([0, 1, 1].map(|side| pair.machines[side].resume()), [true, true, false]);
        assert_eq!(pair.run(3000), [HotStandby; 2]);
        pair.machines[1].reset(pair.now);
        assert_eq!(pair.run(5000), [HotStandby, again]);
    }
}

#[test]
fn maintenance_moves_every_client_and_can_be_cancelled() {
    let mut pair = Pair::new(Mode::LoadBalancing, 1, |_| {});
    pair.run(3000);
    for is_stopped in [false, true] {
        assert!(pair.machines[1].enter_maintenance(pair.now));
        pair.machines[0].start_maintenance(Notified::Agreed, pair.now);
        assert_eq!(pair.run(5000), [PartnerInMaintenance, InMaintenance]);
        assert!(pair.serves(0, true) && !pair.serves(1, true) && !pair.machines[0].enter_maintenance(pair.now));
        if is_stopped {
            pair.loss = [1.0; 2];
            assert_eq!(pair.run(2500)[0], PartnerDown);
        } else {
            assert!(pair.machines[1].cancel_maintenance(InMaintenance, pair.now));
            assert!(pair.machines[0].cancel_maintenance(PartnerInMaintenance, pair.now));
            assert_eq!((pair.run(5000), pair.lacks()), ([LoadBalancing; 2], [vec![], vec![]]));
        }
    }
}

#[test]
fn a_cancelled_maintenance_is_resumed_only_if_the_partner_is_slow_to_go_back() {
    for (delay, outcome) in [(2000, [HotStandby; 2]), (4000, [InMaintenance, PartnerInMaintenance])] {
        let mut pair = Pair::new(Mode::HotStandby, 1, |terms| terms.heartbeat_delay = 4000);
        pair.run(3000);
        assert!(pair.machines[0].enter_maintenance(pair.now));
        pair.machines[1].start_maintenance(Notified::Agreed, pair.now);
        pair.run(1000);
        assert!(pair.machines[0].cancel_maintenance(InMaintenance, pair.now));
        pair.run(delay);
        assert!(pair.machines[1].cancel_maintenance(PartnerInMaintenance, pair.now));
        assert_eq!(pair.run(10_000), outcome);
    }
}

#[test]
fn clocks_far_apart_or_many_rejections_end_the_relationship() {
    let mut pair = Pair::new(Mode::HotStandby, 1, |_| {});
    pair.skew = -60;
    assert_eq!(pair.run(3000), [HotStandby; 2]);
    pair.skew = 61;
    assert_eq!(pair.run(3000), [Terminated; 2]);

    let mut pair = Pair::new(Mode::HotStandby, 1, |_| {});
    pair.run(3000);
    for (client, expected) in [(1, HotStandby), (2, HotStandby), (2, HotStandby), (3, Terminated)] {
        pair.machines[0].delivered(&[client], u64::MAX, Delivery::Rejected, pair.now);
        assert_eq!(pair.run(2000), [expected; 2]);
    }
}
