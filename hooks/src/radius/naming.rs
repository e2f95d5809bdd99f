//! How a client and its subnet are named to the servers.

use std::collections::HashMap;

use nestor_dhcp_core::config::IdentifierKind;
use nestor_dhcp_core::hex::Colons;
use nestor_dhcp_core::hook::{Node, Setup};
use nestor_dhcp_core::{Prefix, Protocol, SubnetId};

use super::message::{Attributes, CALLING_STATION_ID, NAS_PORT, USER_NAME};
use crate::host_cache::GLOBAL;
use crate::support::printable;

const FLAGS: [&str; 4] = ["canonical-mac-address", "client-id-pop0", "client-id-printable", "extract-duid"];

pub struct Naming {
    pub kind: IdentifierKind,
    is_canonical: bool,
    pops_zeros: bool,
    prints: bool,
    extracts_duid: bool,
    realm: String,
    /// That of subnet 0 is the default.
    ports: HashMap<SubnetId, u32>,
}

impl Naming {
    pub const KEYS: [&str; 8] =
        [FLAGS[0], FLAGS[1], FLAGS[2], FLAGS[3], "identifier-type4", "identifier-type6", "realm", "nas-ports"];

    pub fn read<F: Protocol>(setup: &Setup<'_, F>) -> Self {
        let (node, kinds) = (&setup.parameters, IdentifierKind::ALL.map(|kind| (kind.key(), kind)));
        let [v4, v6] = ["identifier-type4", "identifier-type6"].map(|key| node.choice(key, &kinds));
        let kind = if F::IS_V4 { v4.unwrap_or(IdentifierKind::ClientId) } else { v6.unwrap_or(IdentifierKind::Duid) };
        let [is_canonical, pops_zeros, prints, extracts_duid] =
            FLAGS.map(|key| node.read(key).unwrap_or(key == FLAGS[3]));
        let ports = node.entries("nas-ports").iter().filter_map(|entry| ports(setup, entry)).flatten().collect();
        let realm =
            node.read("realm").filter(|it: &&str| !it.is_empty()).map_or(String::new(), |realm| format!("@{realm}"));
        Self { kind, is_canonical, pops_zeros, prints, extracts_duid, realm, ports }
    }

    /// The identifier that the reservation is kept under.
    pub fn unwrapped<'a>(&self, kind: IdentifierKind, id: &'a [u8]) -> &'a [u8] {
        match (kind, id) {
            (IdentifierKind::ClientId, [255, _, _, _, _, duid @ ..]) if self.extracts_duid && !duid.is_empty() => duid,
            (IdentifierKind::ClientId, [0, rest @ ..]) | (IdentifierKind::Duid, [0, 0, rest @ ..])
                if (self.pops_zeros || self.prints) && !rest.is_empty() =>
            {
                rest
            }
            _ => id,
        }
    }

    fn mac(&self, hardware: &[u8]) -> String {
        Colons(hardware).to_string().replace(':', if self.is_canonical { "-" } else { ":" })
    }

    pub fn attributes(&self, (kind, id): (IdentifierKind, &[u8]), hardware: &[u8], subnet: SubnetId) -> Attributes {
        let id = self.unwrapped(kind, id);
        let name = match kind {
            IdentifierKind::HwAddress => self.mac(id),
            _ => printable(id).filter(|_| self.prints).map_or_else(|| Colons(id).to_string(), str::to_owned),
        };
        let port = self.ports.get(&subnet).or(self.ports.get(&GLOBAL)).unwrap_or(&subnet.0);
        let station = (kind != IdentifierKind::HwAddress).then(|| (CALLING_STATION_ID, self.mac(hardware).into()));
        [(USER_NAME, (name + &self.realm).into()), (NAS_PORT, port.to_be_bytes().into())]
            .into_iter()
            .chain(station)
            .collect()
    }
}

fn ports<F: Protocol>(setup: &Setup<'_, F>, entry: &Node<'_>) -> Option<Vec<(SubnetId, u32)>> {
    let port: u32 = entry.only(&["port", "subnet-id", "subnet-prefix", "shared-network-name"]).need("port")?;
    let subnets = &setup.config().subnets;
    let prefix = entry.get("subnet-prefix").and_then(|it| it.accept(it.expect::<&str>()?.parse::<Prefix<F::Addr>>()));
    let ids: Vec<_> = match (entry.read("subnet-id"), prefix, entry.read::<&str>("shared-network-name")) {
        (id, None, None) => vec![SubnetId(id.unwrap_or(0))],
        (None, Some(prefix), None) => subnets.by_prefix(prefix).map(|it| it.id).collect(),
        (None, None, Some(name)) => subnets
            .iter()
            .filter(|it| subnets.network_of(it).is_some_and(|network| *network.name == *name))
            .map(|it| it.id)
            .collect(),
        _ => {
            return entry.refuse(
                "a NAS port takes at most one of \"subnet-id\", \"subnet-prefix\" and \"shared-network-name\"",
            );
        }
    };
    if ids.is_empty() {
        entry.refuse("no subnet fits this NAS port")
    } else {
        Some(ids.into_iter().map(|id| (id, port)).collect())
    }
}
