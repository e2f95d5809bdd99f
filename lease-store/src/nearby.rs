//! A hash of addresses that keeps neighbours together.
//!
//! Lease files tend to list neighbours in a row. With a million of them scattered, each would cost a cache miss.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;

/// The bits of an address's last byte in which neighbours differ.
const NEAR: u8 = 0x0f;

/// Makes the hasher.
#[derive(Clone, Debug, Default)]
pub struct Nearby(RandomState);

/// Hashes all but those bits, and adds them.
pub struct NearbyHasher {
    far: <RandomState as BuildHasher>::Hasher,
    near: u64,
}

impl BuildHasher for Nearby {
    type Hasher = NearbyHasher;

    fn build_hasher(&self) -> NearbyHasher {
        NearbyHasher { far: self.0.build_hasher(), near: 0 }
    }
}

impl Hasher for NearbyHasher {
    fn write(&mut self, bytes: &[u8]) {
        let Some((last, rest)) = bytes.split_last() else { return };
        self.far.write(rest);
        self.far.write_u8(last & !NEAR);
        self.near = u64::from(last & NEAR);
    }

    /// The table takes a place from the low bits, and tells its entries apart by the high ones.
    fn finish(&self) -> u64 {
        self.far.finish().wrapping_add(self.near << 57 | self.near)
    }
}
