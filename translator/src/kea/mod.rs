//! The kea-dhcp4-server and kea-dhcp6-server models.

mod entries;
mod exceptions;
mod locate;
mod scalar;
mod shapes;
mod to_json;
mod to_yang;

pub use locate::locate;
pub use to_json::to_json;
pub use to_yang::to_yang;

type Object = serde_json::Map<String, serde_json::Value>;
