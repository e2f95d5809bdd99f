//! Client classes, and the small numbers that stand for their names.

use std::net::Ipv4Addr;
use std::sync::Arc;

use hashbrown::HashMap;

use super::LifetimeRange;
use crate::expression::Expression;
use crate::family::Family;
use crate::option::OptionSet;
use crate::shared::SharedList;
use crate::types::Lifetime;

/// A class name that the configuration mentions. Ids are dense from 0, and hold within one configuration
/// and its revisions only.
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
#[derive(Clone, Debug)]
pub enum ClassTest<F: Family> {
    /// Only by a reservation, or because the class is built in.
    None,
    /// `test`: when the expression is true.
    Match(Expression<F>),
    /// `template-test`: when the expression is not empty, which also spawns `SPAWN_<class>_<value>`.
    Template(Expression<F>),
}

/// One entry of `client-classes`.
#[derive(Clone, Debug)]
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

/// The class definitions, and every class name that the configuration mentions. A revision keeps the names that an
/// earlier configuration mentioned, so that the ids in its unchanged parts stay right.
///
/// A clone shares its memory with the original.
#[derive(Clone, Debug)]
pub struct Classes<F: Family> {
    names: Arc<Names>,
    defined: SharedList<ClientClass<F>>,
    positions: Arc<HashMap<ClassId, usize>>,
}

#[derive(Clone, Debug, Default)]
struct Names {
    by_id: Vec<Arc<str>>,
    ids: HashMap<Arc<[u8]>, ClassId>,
}

impl<F: Family> Default for Classes<F> {
    fn default() -> Self {
        let mut classes = Self { names: Arc::default(), defined: SharedList::default(), positions: Arc::default() };
        // In the order of the constants of `ClassId`.
        for name in ["ALL", "KNOWN", "UNKNOWN", "DROP"] {
            classes.intern(name);
        }
        classes
    }
}

impl<F: Family> Classes<F> {
    /// The definitions in file order, which is the order of evaluation.
    ///
    /// The first call copies them all, which [`Self::definitions`] does not.
    pub fn defined(&self) -> &[ClientClass<F>] {
        self.defined.as_slice()
    }

    /// The definitions, in the order of [`Self::defined`].
    pub fn definitions(&self) -> impl Iterator<Item = &ClientClass<F>> {
        self.defined.iter().map(|class| &**class)
    }

    /// The definition of a class, if it has one.
    pub fn get(&self, id: ClassId) -> Option<&ClientClass<F>> {
        self.positions.get(&id).map(|&position| &self.defined[position])
    }

    /// The id of a name, such as `VENDOR_CLASS_x` made from a packet. Nothing depends on a name without one.
    pub fn id(&self, name: impl AsRef<[u8]>) -> Option<ClassId> {
        self.names.ids.get(name.as_ref()).copied()
    }

    /// The name behind an id.
    pub fn name(&self, id: ClassId) -> Option<&str> {
        self.names.by_id.get(id.index()).map(|name| &**name)
    }

    /// One more than the highest id.
    pub fn id_count(&self) -> usize {
        self.names.by_id.len()
    }

    /// The same names and ids, with no definitions.
    pub(super) fn names_alone(&self) -> Self {
        Self { names: self.names.clone(), defined: SharedList::default(), positions: Arc::default() }
    }

    pub(crate) fn intern(&mut self, name: &str) -> ClassId {
        if let Some(id) = self.id(name) {
            return id;
        }
        let id = ClassId(self.id_count() as u32);
        let name = Arc::<str>::from(name);
        let names = Arc::make_mut(&mut self.names);
        names.by_id.push(name.clone());
        names.ids.insert(name.into(), id);
        id
    }

    pub(super) fn define(&mut self, class: ClientClass<F>) {
        Arc::make_mut(&mut self.positions).insert(class.id, self.defined.len());
        self.defined.push(class);
    }
}
