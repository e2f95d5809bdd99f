//! Runs the machine against writers that overlap, lie in their diffs, are vetoed, fail and die, in virtual time.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use nestor_storage::{Author, Changes, Error, Proposal, Row, RowChange, RowPath, Store};

use super::machine::{Announced, Effects, Machine, Notice, PATIENCE};
use crate::{Originator, Refusal};

const MODULES: [&str; 3] = ["a", "b", "c"];
/// The application's rule spans the modules, so a change that was good can be made bad by another's.
const MOST_IN_ALL: u32 = 100;

/// One number for each module.
type Config = BTreeMap<String, u32>;

#[derive(Default)]
struct World {
    stored: RefCell<Config>,
    served: RefCell<Config>,
    /// Each stands for a port that can be bound only once.
    preparations: Cell<u32>,
    holds: Cell<u32>,
    disk_fails: Cell<bool>,
    times_prepared: Cell<u32>,
}

struct Prepared(Rc<World>, Config);

impl Drop for Prepared {
    fn drop(&mut self) {
        self.0.preparations.set(self.0.preparations.get() - 1);
    }
}

struct Hold(Rc<World>);

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.holds.set(self.0.holds.get() - 1);
    }
}

fn with_changes(config: &Config, changes: &Changes) -> Config {
    let mut config = config.clone();
    for (path, change) in changes.iter() {
        config.insert(path.to_string(), change.new.as_ref().unwrap().json.parse().unwrap());
    }
    config
}

fn is_good(config: &Config) -> bool {
    config.values().sum::<u32>() <= MOST_IN_ALL
}

impl Effects for Rc<World> {
    type Prepared = Prepared;
    type Hold = Hold;

    fn prepare(&mut self, _: Store, changes: &Changes, _: &Originator) -> Result<Prepared, Refusal> {
        assert_eq!(self.preparations.get(), 0, "two preparations at once");
        self.times_prepared.set(self.times_prepared.get() + 1);
        let next = with_changes(&self.served.borrow(), changes);
        if !is_good(&next) {
            return Err(Refusal::new("too much"));
        }
        self.preparations.set(1);
        Ok(Prepared(self.clone(), next))
    }

    fn store(&mut self, proposal: &Proposal) -> Result<Option<i64>, Error> {
        if self.disk_fails.get() {
            return Err(Error::Full);
        }
        self.stored.replace_with(|stored| with_changes(stored, &proposal.changes));
        Ok(Some(1))
    }

    fn serve(&mut self, prepared: Prepared) {
        self.served.replace(prepared.1.clone());
    }

    fn hold_writers(&mut self) -> Hold {
        self.holds.set(self.holds.get() + 1);
        Hold(self.clone())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Propose,
    Store,
    Announce,
}

struct Writer {
    id: u32,
    changes: Changes,
    next: Step,
    has_proposed: bool,
}

impl Writer {
    /// sysrepo has a writer's modules locked until it has stored them.
    fn locks(&self, module: &str) -> bool {
        self.next != Step::Announce && self.changes.modules().contains(module)
    }
}

fn changes_of(values: &[(&str, u32)]) -> Changes {
    let change = |value: u32| RowChange { old: None, new: Some(Row { json: value.to_string(), position: None }) };
    values.iter().map(|&(module, value)| (RowPath::of_module(module), change(value))).collect()
}

fn notice(id: u32, changes: &Changes) -> Notice {
    let modules = changes.modules().into_iter().map(str::to_owned).collect();
    let originator = Originator::default();
    Notice { id, store: Store::Running, modules, originator, author: Author::unknown(), summary: id.to_string() }
}

fn proposal(changes: &Changes) -> Proposal {
    Proposal::new(Store::Running, changes.clone(), Author::unknown())
}

struct Simulation {
    rng: Rng,
    world: Rc<World>,
    machine: Machine<Rc<World>>,
    now: Instant,
    writers: Vec<Writer>,
    last_id: u32,
    commits: u32,
}

impl Simulation {
    fn new(seed: u64) -> Self {
        let world = Rc::new(World::default());
        let machine = Machine::new(world.clone());
        Self {
            rng: Rng::with_seed(seed),
            world,
            machine,
            now: Instant::now(),
            writers: Vec::new(),
            last_id: 0,
            commits: 0,
        }
    }

    fn step(&mut self) {
        self.world.disk_fails.set(self.rng.u8(..20) == 0);
        match self.rng.u8(..20) {
            0..4 => self.start_a_writer(),
            4 => {
                self.now += Duration::from_millis(self.rng.u64(..4000));
                self.machine.tick(self.now);
            }
            5 => drop(self.machine.interrupt()),
            _ if self.writers.is_empty() => {}
            6 => drop(self.writers.swap_remove(self.rng.usize(..self.writers.len()))),
            _ => {
                let mut writer = self.writers.swap_remove(self.rng.usize(..self.writers.len()));
                if self.advance(&mut writer) {
                    self.writers.push(writer);
                }
            }
        }
        assert_eq!(*self.world.served.borrow(), *self.world.stored.borrow(), "what is served is not what is stored");
        assert!(is_good(&self.world.stored.borrow()), "something unchecked is stored");
    }

    fn start_a_writer(&mut self) {
        let mut values = Vec::new();
        for module in MODULES {
            if self.rng.bool() && !self.writers.iter().any(|writer| writer.locks(module)) {
                values.push((module, self.rng.u32(..60)));
            }
        }
        if !values.is_empty() {
            self.last_id += 1;
            // A writer that began before the subscription sends no event.
            let next = if self.rng.u8(..10) == 0 { Step::Store } else { Step::Propose };
            self.writers.push(Writer { id: self.last_id, changes: changes_of(&values), next, has_proposed: false });
        }
    }

    /// Says whether the writer has more to do.
    fn advance(&mut self, writer: &mut Writer) -> bool {
        let now = self.now;
        match writer.next {
            Step::Propose => {
                let mut diff = writer.changes.clone();
                if self.rng.u8(..5) == 0 {
                    diff.retain(|_| self.rng.bool());
                }
                if self.machine.proposed(notice(writer.id, &writer.changes), Ok(Arc::new(diff)), &|| now).is_err() {
                    return false;
                }
                if self.rng.u8(..10) == 0 {
                    self.machine.aborted(writer.id);
                    return false;
                }
                writer.has_proposed = true;
                writer.next = Step::Store;
            }
            Step::Store => {
                let before = self.world.stored.borrow().clone();
                let wanted = with_changes(&before, &writer.changes);
                let outcome = self.machine.store(proposal(&writer.changes), &|| now);
                assert_eq!(outcome.is_ok(), is_good(&wanted) && !self.world.disk_fails.get());
                assert_eq!(*self.world.stored.borrow(), if outcome.is_ok() { wanted } else { before });
                let Ok(receipt) = outcome else { return false };
                if writer.has_proposed {
                    assert_eq!(receipt.summary, writer.id.to_string(), "the commit is taken for another");
                    assert!(self.world.holds.get() > 0, "the next writer can overtake it");
                }
                self.commits += 1;
                writer.next = Step::Announce;
            }
            Step::Announce => {
                let announced = self.machine.announced(writer.id);
                assert!(!matches!(announced, Some((Announced::WithoutRows(..), _))), "the commit is reported twice");
                return false;
            }
        }
        true
    }
}

#[test]
fn what_is_stored_is_checked_and_served_whatever_writers_do() {
    for seed in 0..200 {
        let mut simulation = Simulation::new(seed);
        for _ in 0..500 {
            simulation.step();
        }
        assert!(simulation.commits > 5, "seed {seed} tested next to nothing");
        // All that are left die.
        assert!(!simulation.machine.tick(simulation.now + PATIENCE), "seed {seed}");
        assert_eq!((simulation.world.preparations.get(), simulation.world.holds.get()), (0, 0), "seed {seed}");
    }
}

#[test]
fn an_undisturbed_commit_is_prepared_once_and_holds_the_next_only_until_it_is_announced() {
    let Simulation { world, mut machine, now, .. } = Simulation::new(0);
    let changes = changes_of(&[("a", 1), ("b", 2)]);
    machine.proposed(notice(7, &changes), Ok(Arc::new(changes.clone())), &|| now).unwrap();
    assert!(machine.knows(7) && machine.store(proposal(&changes), &|| now).is_ok());
    assert_eq!((world.times_prepared.get(), world.holds.get()), (1, 1));
    machine.announced(7);
    assert_eq!(world.holds.get(), 0);
    assert!(!machine.tick(now));
}
