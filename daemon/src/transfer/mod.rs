//! Moving a server's whole state: out of a Kea host, and into and out of a backup.

pub mod archive;
mod delivery;
mod handover;
pub mod kea_host;
pub mod sandbox;

use std::path::{Path, PathBuf};

use anyhow::Result;
use nestor_dhcp_core::{Family, Protocol};
use nestor_translator::Server;
use yang5::data::DataTree;

pub use self::delivery::Delivery;
pub use self::handover::Handover;
use crate::management::vet::{self, Translated};
use crate::service::Places;

/// Where the server of family `F` keeps its files under the configuration `tree`.
pub fn places<F: Protocol>(tree: &DataTree<'_>, state_dir: &Path) -> Result<Places> {
    let config = Translated::new(tree, server_of::<F>()).and_then(|translated| translated.config::<F>());
    config.map(|(config, _)| Places::of(&config, state_dir)).map_err(vet::failure)
}

pub fn server_of<F: Family>() -> Server {
    if F::IS_V4 { Server::Dhcp4 } else { Server::Dhcp6 }
}

/// The name of a family's lease file in a backup or a handover.
fn leases_name<F: Family>() -> PathBuf {
    if F::IS_V4 { "leases4.csv" } else { "leases6.csv" }.into()
}
