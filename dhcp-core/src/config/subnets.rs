//! Every subnet and shared network, and the indexes that select them.

use std::sync::Arc;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::{ClassId, SharedNetwork, Subnet};
use crate::family::Family;
use crate::shared::SharedList;
use crate::types::{Prefix, SubnetId};

type Positions = SmallVec<[usize; 2]>;

/// Every subnet and shared network. Each lookup yields its matches in the order of [`Self::all`].
///
/// A clone shares its memory with the original.
#[derive(Clone, Debug)]
pub struct Subnets<F: Family> {
    all: SharedList<Subnet<F>>,
    layout: Arc<Layout<F>>,
}

/// Where each subnet is. It stays the same while only reservations change.
#[derive(Debug)]
struct Layout<F: Family> {
    networks: Vec<SharedNetwork>,
    by_id: HashMap<SubnetId, usize>,
    /// The prefix lengths in use: an address costs one probe of `by_prefix` for each.
    lengths: Vec<u8>,
    by_prefix: HashMap<Prefix<F::Addr>, Positions>,
    by_relay: HashMap<F::Addr, Positions>,
    by_interface: HashMap<Box<str>, Positions>,
    by_interface_id: HashMap<Box<[u8]>, Positions>,
    odd_spellings: OddSpellings<F::Addr>,
}

impl<F: Family> Default for Layout<F> {
    fn default() -> Self {
        Self {
            networks: Vec::new(),
            by_id: HashMap::new(),
            lengths: Vec::new(),
            by_prefix: HashMap::new(),
            by_relay: HashMap::new(),
            by_interface: HashMap::new(),
            by_interface_id: HashMap::new(),
            odd_spellings: OddSpellings::default(),
        }
    }
}

/// The address in each prefix that is written with host bits, as `192.0.2.1/24` is.
pub(super) type OddSpellings<A> = HashMap<SubnetId, A>;

impl<F: Family> Layout<F> {
    fn add(&mut self, subnet: &Subnet<F>) {
        let index = subnet.index;
        self.by_id.insert(subnet.id, index);
        if let Some(network) = subnet.network {
            self.networks[network].subnets.push(index);
        }
        if !self.lengths.contains(&subnet.prefix.length()) {
            self.lengths.push(subnet.prefix.length());
        }
        self.by_prefix.entry(subnet.prefix).or_default().push(index);
        for &relay in &subnet.relays {
            self.by_relay.entry(relay).or_default().push(index);
        }
        if let Some(name) = &subnet.interface {
            self.by_interface.entry_ref(&**name).or_default().push(index);
        }
        if let Some(id) = &subnet.interface_id {
            self.by_interface_id.entry_ref(&**id).or_default().push(index);
        }
    }
}

impl<F: Family> Subnets<F> {
    /// Sets each subnet's `index` and each network's `subnets`. A subnet that another configuration shares is copied
    /// only if its place differs.
    pub(super) fn new(
        mut all: Vec<Arc<Subnet<F>>>,
        mut networks: Vec<SharedNetwork>,
        odd_spellings: OddSpellings<F::Addr>,
    ) -> Self {
        // Kea tries subnets by rising id, wherever the file puts them.
        all.sort_by_key(|subnet| subnet.id);
        for network in &mut networks {
            network.subnets.clear();
        }
        let mut layout = Layout {
            networks,
            by_id: HashMap::with_capacity(all.len()),
            by_prefix: HashMap::with_capacity(all.len()),
            odd_spellings,
            ..Layout::default()
        };
        for (index, subnet) in all.iter_mut().enumerate() {
            if subnet.index != index {
                Arc::make_mut(subnet).index = index;
            }
            layout.add(subnet);
        }
        Self { all: SharedList::new(all), layout: Arc::new(layout) }
    }

    /// Every subnet, those of shared networks too, by rising id: the order in which selection tries them.
    ///
    /// The first call copies them all, which [`Self::iter`] and [`Self::at`] do not.
    pub fn all(&self) -> &[Subnet<F>] {
        self.all.as_slice()
    }

    /// Every subnet, in the order of [`Self::all`].
    pub fn iter(&self) -> impl Iterator<Item = &Subnet<F>> + Clone {
        self.all.iter().map(|subnet| &**subnet)
    }

    /// The subnet at a place in [`Self::all`]. It panics if there is none.
    pub fn at(&self, index: usize) -> &Subnet<F> {
        &self.all[index]
    }

    /// How many subnets there are.
    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// Whether there is no subnet.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every shared network, in file order. Those that a revision has added come last.
    pub fn networks(&self) -> &[SharedNetwork] {
        &self.layout.networks
    }

    /// The address that a subnet's prefix is written with: its first, unless it has host bits as in `192.0.2.1/24`.
    pub fn written_address(&self, subnet: &Subnet<F>) -> F::Addr {
        self.layout.odd_spellings.get(&subnet.id).copied().unwrap_or(subnet.prefix.first())
    }

    /// The shared network of a subnet.
    pub fn network_of(&self, subnet: &Subnet<F>) -> Option<&SharedNetwork> {
        self.networks().get(subnet.network?)
    }

    /// The subnets on the link of `subnet`: itself, then the rest of its shared network, wrapping round.
    pub fn link_of<'a>(&'a self, subnet: &'a Subnet<F>) -> impl Iterator<Item = &'a Subnet<F>> + Clone {
        let members = self.network_of(subnet).map_or(std::slice::from_ref(&subnet.index), |network| &network.subnets);
        let (before, rest) = members.split_at(members.partition_point(|&index| index < subnet.index));
        rest.iter().chain(before).map(|&index| self.at(index))
    }

    /// Whether a client passes the guards of both the subnet and its network.
    pub fn admits(&self, subnet: &Subnet<F>, is_member: impl Fn(ClassId) -> bool) -> bool {
        subnet.guard.admits(&is_member) && self.network_of(subnet).is_none_or(|net| net.guard.admits(&is_member))
    }

    /// The subnet with an id.
    pub fn by_id(&self, id: SubnetId) -> Option<&Subnet<F>> {
        self.index_of(id).map(|index| self.at(index))
    }

    /// The subnets with exactly this prefix: several only if they spell it with different host bits.
    pub fn by_prefix(&self, prefix: Prefix<F::Addr>) -> impl Iterator<Item = &Subnet<F>> {
        self.at_each(self.layout.by_prefix.get(&prefix))
    }

    /// The subnets whose prefix holds `address`.
    pub fn by_address(&self, address: F::Addr) -> impl Iterator<Item = &Subnet<F>> {
        let prefixes = self.layout.lengths.iter().filter_map(|&length| Prefix::new(address, length));
        let mut found: Positions =
            prefixes.filter_map(|prefix| self.layout.by_prefix.get(&prefix)).flatten().copied().collect();
        found.sort_unstable();
        found.into_iter().map(|index| self.at(index))
    }

    /// The subnets that list `relay`.
    pub fn by_relay(&self, relay: F::Addr) -> impl Iterator<Item = &Subnet<F>> {
        self.at_each(self.layout.by_relay.get(&relay))
    }

    /// The subnets that name an interface.
    pub fn by_interface<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Subnet<F>> + use<'a, F> {
        self.at_each(self.layout.by_interface.get(name))
    }

    /// The subnets that name a relay's interface-id.
    pub fn by_interface_id<'a>(&'a self, id: &[u8]) -> impl Iterator<Item = &'a Subnet<F>> + use<'a, F> {
        self.at_each(self.layout.by_interface_id.get(id))
    }

    fn at_each<'a>(&'a self, positions: Option<&'a Positions>) -> impl Iterator<Item = &'a Subnet<F>> {
        positions.into_iter().flatten().map(|&index| self.at(index))
    }

    pub(crate) fn index_of(&self, id: SubnetId) -> Option<usize> {
        self.layout.by_id.get(&id).copied()
    }

    /// The subnets as they are stored, for the next configuration to share.
    pub(super) fn shared(&self) -> impl Iterator<Item = &Arc<Subnet<F>>> {
        self.all.iter()
    }

    /// The subnet at `index`, for a change that leaves its place in every index as it is.
    pub(super) fn make_mut(&mut self, index: usize) -> &mut Subnet<F> {
        self.all.make_mut(index)
    }

    pub(super) fn odd_spellings(&self) -> &OddSpellings<F::Addr> {
        &self.layout.odd_spellings
    }
}
