//! Client classes, and the small numbers that stand for their names.

use std::net::Ipv4Addr;

use hashbrown::HashMap;

use super::LifetimeRange;
use crate::expression::Expression;
use crate::family::Family;
use crate::option::OptionSet;
use crate::types::Lifetime;

/// A class name that the configuration mentions. Ids are dense from 0, and hold within one configuration only.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClassId(pub u32);

impl ClassId {
    /// Every client.
    pub const ALL: Self = Self(0);
    /// Clients with a reservation.
    pub const KNOWN: Self = Self(1);
    /// Clients without one.
    pub const UNKNOWN: Self = Self(2);
    /// Clients whose packets are dropped.
    pub const DROP: Self = Self(3);

    /// The id as an index.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// The classes that may use a network, subnet, pool or option.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Guard(pub(crate) Box<[ClassId]>);

impl Guard {
    /// Whether a client passes: the guard is empty, or the client is in any of its classes.
    pub fn admits(&self, is_member: impl Fn(ClassId) -> bool) -> bool {
        self.is_open() || self.0.iter().any(|&class| is_member(class))
    }

    /// Whether every client passes.
    pub fn is_open(&self) -> bool {
        self.0.is_empty()
    }

    /// The classes listed.
    pub fn classes(&self) -> &[ClassId] {
        &self.0
    }
}

/// The fixed DHCPv4 header fields that a booting client reads. `None` leaves a field to the next scope.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BootFields {
    /// `siaddr`.
    pub next_server: Option<Ipv4Addr>,
    /// `sname`, under 64 bytes.
    pub server_hostname: Option<Box<str>>,
    /// `file`, under 128 bytes.
    pub boot_file_name: Option<Box<str>>,
}

/// How a client comes to be in a class.
#[derive(Debug)]
pub enum ClassTest<F: Family> {
    /// Only by a reservation, or because the class is built in.
    None,
    /// `test`: when the expression is true.
    Match(Expression<F>),
    /// `template-test`: when the expression is not empty, which also spawns `SPAWN_<class>_<value>`.
    Template(Expression<F>),
}

/// One entry of `client-classes`.
#[derive(Debug)]
pub struct ClientClass<F: Family> {
    /// The id of its name.
    pub id: ClassId,
    /// Who belongs.
    pub test: ClassTest<F>,
    /// The test needs `KNOWN` or `UNKNOWN`, directly or through another class, so it waits for the host lookup.
    pub depends_on_known: bool,
    /// Evaluated only where `evaluate-additional-classes` lists it.
    pub only_in_additional_list: bool,
    /// Overrides the subnet's valid lifetime.
    pub valid_lifetime: Option<LifetimeRange>,
    /// Overrides the subnet's preferred lifetime (DHCPv6).
    pub preferred_lifetime: Option<LifetimeRange>,
    /// Overrides the subnet's offer lifetime (DHCPv4).
    pub offer_lifetime: Option<Lifetime>,
    /// Overrides the subnet's boot fields (DHCPv4).
    pub boot: BootFields,
    /// Its options.
    pub options: OptionSet,
}

/// The class definitions, and every class name that the configuration mentions.
#[derive(Debug)]
pub struct Classes<F: Family> {
    names: Vec<Box<str>>,
    ids: HashMap<Box<[u8]>, ClassId>,
    defined: Vec<ClientClass<F>>,
    positions: HashMap<ClassId, usize>,
}

impl<F: Family> Default for Classes<F> {
    fn default() -> Self {
        let mut classes =
            Self { names: Vec::new(), ids: HashMap::new(), defined: Vec::new(), positions: HashMap::new() };
        // In the order of the constants of `ClassId`.
        for name in ["ALL", "KNOWN", "UNKNOWN", "DROP"] {
            classes.intern(name);
        }
        classes
    }
}

impl<F: Family> Classes<F> {
    /// The definitions in file order, which is the order of evaluation.
    pub fn defined(&self) -> &[ClientClass<F>] {
        &self.defined
    }

    /// The definition of a class, if it has one.
    pub fn get(&self, id: ClassId) -> Option<&ClientClass<F>> {
        self.positions.get(&id).map(|&position| &self.defined[position])
    }

    /// The id of a name, such as `VENDOR_CLASS_x` made from a packet. Nothing depends on a name without one.
    pub fn id(&self, name: impl AsRef<[u8]>) -> Option<ClassId> {
        self.ids.get(name.as_ref()).copied()
    }

    /// The name behind an id.
    pub fn name(&self, id: ClassId) -> Option<&str> {
        self.names.get(id.index()).map(|name| &**name)
    }

    /// One more than the highest id.
    pub fn id_count(&self) -> usize {
        self.names.len()
    }

    /// The same names and ids, with no definitions.
    pub(super) fn names_alone(&self) -> Self {
        Self { names: self.names.clone(), ids: self.ids.clone(), defined: Vec::new(), positions: HashMap::new() }
    }

    pub(crate) fn intern(&mut self, name: &str) -> ClassId {
        self.id(name).unwrap_or_else(|| {
            let id = ClassId(self.names.len() as u32);
            self.names.push(name.into());
            self.ids.insert(name.as_bytes().into(), id);
            id
        })
    }

    pub(super) fn define(&mut self, class: ClientClass<F>) {
        self.positions.insert(class.id, self.defined.len());
        self.defined.push(class);
    }
}
