//! The reservations of one scope, indexed by who they are for and by what they reserve.

use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, OnceLock};

use foldhash::quality::FixedState;

use super::{ClassId, Host, IdentifierKind, ReservationKey};
use crate::family::Family;
use crate::shared::{SharedMap, SharedTable};
use crate::types::SubnetId;

/// A reservation, with what it takes to find it in the configuration's JSON.
#[derive(Debug)]
#[non_exhaustive]
pub struct Reservation<F: Family> {
    /// What it gives, and to whom.
    pub host: Host<F>,
    /// The identifier, as the configuration spells it.
    pub spelling: Box<str>,
    /// It rises in file order, and tells apart the reservations that have one key in an index.
    serial: u64,
}

impl<F: Family> Reservation<F> {
    /// Its name in an [`Extent`](super::Extent), given its subnet, or 0 if it is global.
    pub fn key(&self, subnet: SubnetId) -> ReservationKey {
        ReservationKey { subnet, kind: self.host.kind, identifier: self.spelling.to_string() }
    }
}

/// Reservations by some key and then by their serial numbers.
type Index<K, F> = SharedMap<(K, u64), Arc<Reservation<F>>>;

/// The reservations of one subnet, or the global ones. A clone shares its memory with the original.
#[derive(Debug)]
pub struct Hosts<F: Family> {
    by_identifier: SharedTable<Arc<Reservation<F>>>,
    /// By the hash of the name in lower case.
    by_hostname: Index<u64, F>,
    by_address: Index<F::Addr, F>,
    by_prefix: Index<F::Addr, F>,
    next_serial: u64,
    /// A bit for each kind of identifier that has been in use, and the lowest and highest address that has. Most
    /// searches end at these, which spares them a cache miss.
    kinds: u8,
    span: Option<(F::Addr, F::Addr)>,
    /// The classes that they name or have named, in order of first mention.
    pub(super) mentions: Vec<ClassId>,
    /// Two of them give timers for one address, so their order decides which hold.
    pub(super) has_rival_timers: bool,
    /// What [`Self::all`] returns, once somebody has asked.
    flat: OnceLock<Vec<Host<F>>>,
}

impl<F: Family> Default for Hosts<F> {
    fn default() -> Self {
        Self {
            by_identifier: SharedTable::default(),
            by_hostname: Index::default(),
            by_address: Index::default(),
            by_prefix: Index::default(),
            next_serial: 0,
            kinds: 0,
            span: None,
            mentions: Vec::new(),
            has_rival_timers: false,
            flat: OnceLock::new(),
        }
    }
}

impl<F: Family> Clone for Hosts<F> {
    fn clone(&self) -> Self {
        Self {
            by_identifier: self.by_identifier.clone(),
            by_hostname: self.by_hostname.clone(),
            by_address: self.by_address.clone(),
            by_prefix: self.by_prefix.clone(),
            mentions: self.mentions.clone(),
            flat: OnceLock::new(),
            ..*self
        }
    }
}

impl<F: Family> Hosts<F> {
    /// Every reservation, in file order. Those that a revision has added come last.
    ///
    /// The first call copies them all, which [`Self::reservations`] does not.
    pub fn all(&self) -> &[Host<F>] {
        self.flat.get_or_init(|| {
            let mut all: Vec<_> = self.reservations().collect();
            all.sort_unstable_by_key(|reservation| reservation.serial);
            all.iter().map(|reservation| reservation.host.clone()).collect()
        })
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.by_identifier.len()
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The reservation for a client.
    pub fn by_identifier(&self, kind: IdentifierKind, identifier: &[u8]) -> Option<&Host<F>> {
        self.reservation_for(kind, identifier).map(|reservation| &reservation.host)
    }

    /// Those that reserve an address: several only if `ip-reservations-unique` is off.
    pub fn by_address(&self, address: F::Addr) -> impl Iterator<Item = &Host<F>> {
        self.reservations_of_address(address).map(|reservation| &reservation.host)
    }

    /// Those that reserve a prefix that starts at `first`.
    pub fn by_prefix(&self, first: F::Addr) -> impl Iterator<Item = &Host<F>> {
        self.reservations_of_prefix(first).map(|reservation| &reservation.host)
    }

    /// Every reservation, in no order.
    pub fn reservations(&self) -> impl Iterator<Item = &Arc<Reservation<F>>> {
        self.by_identifier.iter()
    }

    /// As [`Self::by_identifier`], with the spelling.
    pub fn reservation_for(&self, kind: IdentifierKind, identifier: &[u8]) -> Option<&Arc<Reservation<F>>> {
        if self.kinds & 1 << kind as u8 == 0 {
            return None;
        }
        self.by_identifier
            .find(identifier_hash(identifier), |it| it.host.kind == kind && *it.host.identifier == *identifier)
    }

    /// As [`Self::by_address`], with the spelling.
    pub fn reservations_of_address(&self, address: F::Addr) -> impl Iterator<Item = &Arc<Reservation<F>>> {
        let is_in_span = self.span.is_some_and(|(lowest, highest)| (lowest..=highest).contains(&address));
        is_in_span.then(|| under(&self.by_address, address)).into_iter().flatten()
    }

    /// As [`Self::by_prefix`], with the spelling.
    pub fn reservations_of_prefix(&self, first: F::Addr) -> impl Iterator<Item = &Arc<Reservation<F>>> {
        under(&self.by_prefix, first)
    }

    /// Those that give a host name, whatever its case.
    pub fn reservations_named<'a>(&'a self, hostname: &'a str) -> impl Iterator<Item = &'a Arc<Reservation<F>>> {
        let candidates = under(&self.by_hostname, hostname_hash(hostname));
        candidates.filter(|it| it.host.hostname.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(hostname)))
    }

    /// Adds a reservation at the end, or in the place of `replaced`, which must have been removed.
    pub(super) fn insert(
        &mut self,
        host: Host<F>,
        spelling: &str,
        replaced: Option<&Reservation<F>>,
    ) -> Arc<Reservation<F>> {
        let serial = replaced.map_or(self.next_serial, |replaced| replaced.serial);
        self.next_serial += 1;
        self.flat.take();

        let reservation = Arc::new(Reservation { host, spelling: spelling.into(), serial });
        let host = &reservation.host;
        self.kinds |= 1 << host.kind as u8;
        self.by_identifier.insert(identifier_hash(&host.identifier), reservation.clone());
        if let Some(name) = &host.hostname {
            self.by_hostname.insert((hostname_hash(name), serial), reservation.clone());
        }
        for &address in &host.addresses {
            let (lowest, highest) = self.span.unwrap_or((address, address));
            self.span = Some((lowest.min(address), highest.max(address)));
            self.by_address.insert((address, serial), reservation.clone());
        }
        for reserved in &host.prefixes {
            self.by_prefix.insert((reserved.prefix.first(), serial), reservation.clone());
        }
        reservation
    }

    /// Removes one of these reservations.
    pub(super) fn remove(&mut self, reservation: &Reservation<F>) {
        self.flat.take();

        let Reservation { host, serial, .. } = reservation;
        self.by_identifier.remove(identifier_hash(&host.identifier), |other| other.serial == *serial);
        if let Some(name) = &host.hostname {
            self.by_hostname.remove(&(hostname_hash(name), *serial));
        }
        for &address in &host.addresses {
            self.by_address.remove(&(address, *serial));
        }
        for reserved in &host.prefixes {
            self.by_prefix.remove(&(reserved.prefix.first(), *serial));
        }
    }
}

/// The reservations that an index has under `key`.
fn under<K: Ord + Copy, F: Family>(index: &Index<K, F>, key: K) -> impl Iterator<Item = &Arc<Reservation<F>>> {
    let entries = index.starting_at(&(key, 0)).take_while(move |((found, _), _)| *found == key);
    entries.map(|(_, reservation)| reservation)
}

fn identifier_hash(identifier: &[u8]) -> u64 {
    FixedState::default().hash_one(identifier)
}

fn hostname_hash(hostname: &str) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    for byte in hostname.bytes() {
        hasher.write_u8(byte.to_ascii_lowercase());
    }
    hasher.finish()
}
