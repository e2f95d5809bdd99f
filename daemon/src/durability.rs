//! The setting `lease-sync-delay`.

use std::sync::Weak;

use crate::management::follower::{Follower, Swap, Upcoming, Veto};
use crate::management::{Servers, store};

pub struct Durability(pub Weak<Servers>);

impl Follower for Durability {
    fn prepare(&self, next: &Upcoming<'_>) -> Result<Swap, Veto> {
        let (servers, delay) = (self.0.clone(), store::setting(next.tree, "lease-sync-delay").unwrap_or(0));
        Ok(Box::new(move || {
            if let Some(servers) = servers.upgrade() {
                servers.v4.service.set_sync_delay(delay);
                servers.v6.service.set_sync_delay(delay);
            }
        }))
    }
}
