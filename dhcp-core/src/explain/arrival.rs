//! Where a described client's packet comes in.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::Description;
use super::packet::Packet;
use crate::config::InterfacesConfig;
use crate::exchange::Datagram;
use crate::family::{Address, Family};

/// All_DHCP_Relay_Agents_and_Servers (RFC 8415 section 7.1).
const SERVERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 2);

/// One of the host's network interfaces.
#[derive(Clone, Debug, Default)]
pub struct HostInterface {
    /// Its name.
    pub name: String,
    /// Whether it is up.
    pub is_up: bool,
    /// Whether it is a loopback interface, which `*` leaves out.
    pub is_loopback: bool,
    /// Both families, each with its primary address first.
    pub addresses: Vec<IpAddr>,
}

impl HostInterface {
    fn addresses<F: Family>(&self) -> Vec<F::Addr> {
        let bits = |address: &IpAddr| match address {
            IpAddr::V4(address) => address.to_u128(),
            IpAddr::V6(address) => address.to_u128(),
        };
        self.addresses.iter().filter(|it| it.is_ipv4() == F::IS_V4).map(|it| F::Addr::from_u128(bits(it))).collect()
    }
}

pub(super) struct Arrival<F: Family> {
    pub name: Option<String>,
    addresses: Vec<F::Addr>,
    /// The address that a relay sends to, if not a multicast one.
    unicast: Option<F::Addr>,
    /// Why the packet would not be heard.
    pub deafness: Option<String>,
}

impl<F: Family> Arrival<F> {
    pub fn choose(
        config: &InterfacesConfig<F>,
        host: Option<&[HostInterface]>,
        client: &Description,
        is_relayed: bool,
    ) -> Result<Self, String> {
        let given = client.addresses::<F>("interface-address")?;
        if let Some(name) = client.text("interface") {
            return Ok(Self::on(Some(name), config, host, &given));
        }
        let mut names: Vec<&str> = config.interfaces.iter().map(|listed| &*listed.name).collect();
        names.extend(host.into_iter().flatten().filter(|it| config.wildcard && !it.is_loopback).map(|it| &*it.name));
        names.sort_unstable();
        names.dedup();
        let (mut heard, mut deaf): (Vec<_>, Vec<_>) =
            names.iter().map(|name| Self::on(Some(name), config, host, &[])).partition(|it| it.deafness.is_none());
        let owner = heard.iter().position(|it| given.iter().any(|address| it.addresses.contains(address)));
        let only = (heard.len() == 1 || is_relayed && given.is_empty() && !heard.is_empty()).then_some(0);
        match owner.or(only).map(|place| heard.swap_remove(place)) {
            Some(chosen) => Ok(Self::on(chosen.name.as_deref(), config, host, &given)),
            None if given.is_empty() && heard.is_empty() && !deaf.is_empty() => Ok(deaf.swap_remove(0)),
            None if is_relayed || !given.is_empty() || names.is_empty() && !config.wildcard => {
                Ok(Self::on(None, config, host, &given))
            }
            None => {
                let choice = if names.is_empty() { String::new() } else { format!(" ({})", names.join(", ")) };
                Err(format!("say where the client is, with relay, interface-address or interface{choice}"))
            }
        }
    }

    /// Addresses that are `given` take the place of whatever the host says of the interface.
    fn on(name: Option<&str>, config: &InterfacesConfig<F>, host: Option<&[HostInterface]>, given: &[F::Addr]) -> Self {
        let listed = config.interfaces.iter().filter(|listed| name.is_none_or(|name| listed.name == name));
        let chosen: Vec<F::Addr> = listed.clone().filter(|_| name.is_some()).filter_map(|it| it.address).collect();
        let real = host.filter(|_| given.is_empty()).zip(name).map(|(all, name)| all.iter().find(|it| it.name == name));
        let mut addresses = match real {
            Some(real) => real.map(HostInterface::addresses::<F>).unwrap_or_default(),
            None if given.is_empty() => chosen.clone(),
            None => given.to_vec(),
        };
        addresses.retain(|it| !F::IS_V4 || chosen.is_empty() || chosen.contains(it) || given.contains(it));
        let by_wildcard = config.wildcard && !real.flatten().is_some_and(|it| it.is_loopback);
        let trouble = match real {
            _ if listed.count() == 0 && !by_wildcard => Some("is not among those that the server listens on"),
            Some(None) => Some("does not exist"),
            Some(Some(real)) if !real.is_up => Some("is down"),
            Some(Some(_)) if addresses.is_empty() => Some("has no address that the server can use"),
            _ => None,
        };
        let deafness = trouble.map(|trouble| match name {
            Some(name) => format!("the interface {name} {trouble}"),
            None => "the server listens on no interface".to_owned(),
        });
        if addresses.is_empty() {
            addresses.push(F::Addr::UNSPECIFIED);
        }
        let unicast = if F::IS_V4 { addresses.first() } else { chosen.first() }.copied();
        Self { name: name.map(str::to_owned), addresses, unicast, deafness }
    }

    /// Whether the unspecified address stands in for the interface's.
    pub fn lacks_address(&self) -> bool {
        self.addresses == [F::Addr::UNSPECIFIED]
    }

    pub fn datagram<'a>(&'a self, packet: &'a Packet<F>) -> Datagram<'a, F> {
        let everyone = F::Addr::from_u128(if F::IS_V4 { Ipv4Addr::BROADCAST.to_u128() } else { SERVERS.to_u128() });
        let [client_port, relay_port] = [F::CLIENT_PORT, F::SERVER_PORT];
        Datagram {
            payload: &packet.bytes,
            source: packet.source,
            source_port: if packet.is_relayed { relay_port } else { client_port },
            destination: self.unicast.filter(|_| packet.is_relayed).unwrap_or(everyone),
            interface: self.name.as_deref().unwrap_or_default(),
            interface_addresses: &self.addresses,
        }
    }
}
