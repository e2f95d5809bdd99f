//! Which interfaces are served, and through which sockets.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use nestor_dhcp_core::config::{InterfacesConfig, SocketType};
use nestor_dhcp_core::{Address, Family};
use nix::net::if_::InterfaceFlags;
use nix::sys::epoll::Epoll;

use super::endpoint::{Binding, Endpoint, Endpoints};
use super::host::{self, Interface};

/// All_DHCP_Relay_Agents_and_Servers and All_DHCP_Servers (RFC 8415 section 7.1).
const GROUPS: [Ipv6Addr; 2] = [Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 2), Ipv6Addr::new(0xff05, 0, 0, 0, 0, 0, 1, 3)];

/// The messages received and sent on an interface, by their type.
pub type MessageCounts = [AtomicU32; 16];

/// An interface that is served.
pub struct Port<F: Family> {
    pub name: String,
    pub index: u32,
    pub addresses: Vec<F::Addr>,
    /// The packet socket, where there is one.
    pub frames: Option<Arc<Endpoint>>,
    /// The UDP socket that answers what came in by the packet socket.
    pub sender: Arc<Endpoint>,
    pub counts: Arc<MessageCounts>,
}

/// Why an interface is not served, or not fully.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trouble {
    pub interface: String,
    pub reason: String,
    /// A socket did not open. Anything else mends itself when the interface changes.
    pub is_failure: bool,
}

/// The sockets of one configuration, on the host as it was when they were opened.
pub struct Ports<F: Family> {
    by_token: HashMap<u64, (Arc<Endpoint>, Arc<Port<F>>)>,
    by_index: HashMap<u32, Arc<Port<F>>>,
    pub troubles: Vec<Trouble>,
    /// The host has a virtio card, which any interface may be stacked on. That is no real card: it can hand a train
    /// uncut to a relay in another virtual machine.
    pub has_virtio: bool,
}

/// The address, if it is of family `F`.
pub fn of_family<F: Family>(address: IpAddr) -> Option<F::Addr> {
    match address {
        IpAddr::V4(address) => F::IS_V4.then(|| F::Addr::from_u128(address.to_bits().into())),
        IpAddr::V6(address) => (!F::IS_V4).then(|| F::Addr::from_u128(address.to_bits())),
    }
}

impl<F: Family> Ports<F> {
    pub fn none() -> Self {
        Self { by_token: HashMap::new(), by_index: HashMap::new(), troubles: Vec::new(), has_virtio: false }
    }

    /// The successor of these, with what `config` asks for. Sockets that are open already are shared, so they lose no packet.
    pub fn reopen(
        &self,
        config: &InterfacesConfig<F>,
        host: &[Interface],
        endpoints: &mut Endpoints,
        epoll: &Epoll,
    ) -> Self {
        let has_virtio = F::IS_V4 && host::uses_driver(host, "virtio_net").unwrap_or(true);
        let mut ports = Self { has_virtio, ..Self::none() };
        for listed in config.interfaces.iter().filter(|listed| !host.iter().any(|it| it.name == listed.name)) {
            ports.trouble(&listed.name, "it does not exist".to_owned(), false);
        }
        for interface in host {
            let listed = config.interfaces.iter().filter(|listed| listed.name == interface.name);
            let by_wildcard = config.wildcard && !interface.flags.contains(InterfaceFlags::IFF_LOOPBACK);
            if listed.clone().next().is_some() || by_wildcard {
                let chosen: Vec<F::Addr> = listed.filter_map(|listed| listed.address).collect();
                ports.serve(interface, &chosen, config.socket_type, self, &mut |binding| endpoints.get(binding, epoll));
            }
        }
        endpoints.prune();
        ports
    }

    fn serve(
        &mut self,
        interface: &Interface,
        chosen: &[F::Addr],
        socket_type: SocketType,
        earlier: &Self,
        open: &mut dyn FnMut(Binding) -> std::io::Result<Arc<Endpoint>>,
    ) {
        let Interface { name, index, .. } = interface;
        if !interface.flags.contains(InterfaceFlags::IFF_UP) {
            return self.trouble(name, "it is down".to_owned(), false);
        }
        let mut addresses: Vec<F::Addr> = interface.addresses.iter().filter_map(|&it| of_family::<F>(it)).collect();
        for absent in chosen.iter().filter(|address| !addresses.contains(address)) {
            self.trouble(name, format!("it does not have the address {absent}"), false);
        }
        let bindings: Vec<Binding> = if F::IS_V4 {
            addresses.retain(|address| chosen.is_empty() || chosen.contains(address));
            let raw = socket_type == SocketType::Raw && interface.mac.is_some();
            let broadcast = if raw { Binding::Frames(*index) } else { Binding::Broadcast(*index) };
            addresses.iter().map(|&address| Binding::Unicast(address.into())).chain([broadcast]).collect()
        } else {
            let unicast = addresses.iter().filter_map(|&address| match address.into() {
                IpAddr::V6(local) if local.is_unicast_link_local() => Some(Binding::Scoped(local, *index)),
                global => chosen.contains(&address).then_some(Binding::Unicast(global)),
            });
            let groups = GROUPS.into_iter().filter(|_| interface.flags.contains(InterfaceFlags::IFF_MULTICAST));
            unicast.chain(groups.map(|group| Binding::Scoped(group, *index))).collect()
        };
        if addresses.is_empty() || bindings.is_empty() {
            return self.trouble(name, format!("it has no address for {}", F::NAME), false);
        }
        let opened = bindings.iter().map(|&it| open(it).map_err(|error| format!("cannot open {it} for {error}")));
        let endpoints: Vec<_> = match opened.collect() {
            Ok(endpoints) => endpoints,
            Err(reason) => return self.trouble(name, reason, true),
        };
        let frames = endpoints.iter().find(|endpoint| matches!(endpoint.binding, Binding::Frames(_))).cloned();
        let counts = earlier.by_index(*index).map(|port| port.counts.clone()).unwrap_or_default();
        let port = Arc::new(Port {
            name: name.clone(),
            index: *index,
            addresses,
            frames,
            sender: endpoints[0].clone(),
            counts,
        });
        for endpoint in endpoints {
            self.by_token.entry(endpoint.token).or_insert((endpoint, port.clone()));
        }
        self.by_index.insert(*index, port);
    }

    fn trouble(&mut self, interface: &str, reason: String, is_failure: bool) {
        self.troubles.push(Trouble { interface: interface.to_owned(), reason, is_failure });
    }

    /// The socket that an epoll event names, and the interface that it was opened for.
    pub fn by_token(&self, token: u64) -> Option<&(Arc<Endpoint>, Arc<Port<F>>)> {
        self.by_token.get(&token)
    }

    pub fn endpoints(&self) -> impl Iterator<Item = &Endpoint> {
        self.by_token.values().map(|(endpoint, _)| &**endpoint)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Port<F>>> {
        self.by_index.values()
    }

    pub fn by_index(&self, index: u32) -> Option<&Arc<Port<F>>> {
        self.by_index.get(&index)
    }

    /// Moves the workers' attention from the sockets of `old` to these.
    pub fn take_over(&self, old: &Self, epoll: &Epoll) {
        for (from, other, polled) in [(self, old, true), (old, self, false)] {
            let changed = from.by_token.values().filter(|(endpoint, _)| !other.by_token.contains_key(&endpoint.token));
            changed.for_each(|(endpoint, _)| endpoint.set_polled(epoll, polled));
        }
        for port in self.by_index.values().filter(|port| !old.by_index.contains_key(&port.index)) {
            tracing::info!("NESTOR_INTERFACE_SERVED {} on {:?}", F::NAME, port.name);
        }
        for Trouble { interface, reason, .. } in self.troubles.iter().filter(|it| !old.troubles.contains(it)) {
            tracing::warn!("NESTOR_INTERFACE_WAITING {} on {interface:?}: {reason}", F::NAME);
        }
    }
}
