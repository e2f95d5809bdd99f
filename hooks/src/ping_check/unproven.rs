//! Stored offers that no ping has cleared. Such a lease does not show that its client ever had the address.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use nestor_dhcp_core::Timestamp;
use parking_lot::Mutex;

/// Each address with the time until which its lease could pass for a true one.
#[derive(Default)]
pub struct Unproven(Mutex<HashMap<Ipv4Addr, u64>>);

impl Unproven {
    pub fn insert(&self, address: Ipv4Addr, until: u64, now: Timestamp) {
        let mut addresses = self.0.lock();
        if addresses.len() == addresses.capacity() {
            addresses.retain(|_, until| *until >= now.0.into());
            // So that the next sweep is as far off as this one was long.
            let left = addresses.len();
            addresses.reserve(left);
        }
        addresses.insert(address, until);
    }

    pub fn contains(&self, address: Ipv4Addr) -> bool {
        self.0.lock().contains_key(&address)
    }

    pub fn remove(&self, address: Ipv4Addr) {
        self.0.lock().remove(&address);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offers_that_nobody_comes_back_for_are_forgotten() {
        let unproven = Unproven::default();
        (0..10_000).for_each(|it| unproven.insert(it.into(), (it + 10).into(), Timestamp(it)));
        assert!((9990..10_000).all(|it| unproven.contains(it.into())) && unproven.0.lock().len() < 100);
    }
}
