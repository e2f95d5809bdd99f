//! The kea-dhcp4-server and kea-dhcp6-server models, and kea-dhcp-ddns.

pub mod ddns;
mod entries;
mod exceptions;
mod layouts;
mod locate;
mod scalar;
mod shapes;
mod to_json;
mod to_yang;

pub use locate::locate;
pub(crate) use to_json::entry_to_json;
pub use to_json::to_json;
pub use to_yang::{Sieve, hosts_state, to_yang, to_yang_sifted};

type Object = serde_json::Map<String, serde_json::Value>;
