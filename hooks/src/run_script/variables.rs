//! The environment of a script, with Kea's names and forms.

use std::fmt::Display;
use std::marker::PhantomData;

use data_encoding::HEXUPPER;
use nestor_dhcp_core::hex::Colons;
use nestor_dhcp_core::hook::Context;
use nestor_dhcp_core::{Lease, LeaseKind, Protocol};

use crate::support::wire::{address4, bytes_at, message_name, v4, v6};

const STATES: [&str; 5] = ["default", "declined", "expired-reclaimed", "released", "registered"];
const KINDS: [&str; 3] = ["IA_NA", "IA_TA", "IA_PD"];

#[derive(Clone, Default)]
pub struct Variables<F>(Vec<(String, String)>, PhantomData<F>);

impl<F: Protocol> Variables<F> {
    pub fn into_pairs(self) -> Vec<(String, String)> {
        self.0
    }

    pub fn set(&mut self, name: &str, value: impl Display) {
        self.0.push((F::numbered(name), value.to_string()));
    }

    fn hardware(&mut self, name: &str, address: Option<(&[u8], u16)>) {
        self.set(name, Colons(address.unwrap_or_default().0));
        self.set(&format!("{name}_TYPE"), address.map_or(String::new(), |it| it.1.to_string()));
    }

    pub fn of_query(context: &Context<'_, F>) -> Self {
        let (mut all, query) = (Self::default(), &context.query);
        let (datagram, (hardware, kind, _)) = (query.datagram, query.hardware());
        all.set("QUERY#_TYPE", message_name::<F>(query.kind()));
        all.set("QUERY#_TXID", query.transaction());
        all.set("QUERY#_LOCAL_ADDR", datagram.destination);
        all.set("QUERY#_LOCAL_PORT", F::SERVER_PORT);
        all.set("QUERY#_REMOTE_ADDR", datagram.source);
        all.set("QUERY#_REMOTE_PORT", datagram.source_port);
        all.set("QUERY#_IFACE_INDEX", nix::net::if_::if_nametoindex(datagram.interface).unwrap_or(0));
        all.set("QUERY#_IFACE_NAME", datagram.interface);
        if !F::IS_V4 {
            all.hardware("QUERY6_REMOTE_HWADDR", None);
            all.set("QUERY6_PROTO", "UDP");
            all.set("QUERY6_CLIENT_ID", Colons(query.client_id()));
            return all;
        }
        let (header, digits) = (datagram.payload, |bytes: &[u8]| format!("0x{}", HEXUPPER.encode(bytes)));
        all.set("QUERY4_HOPS", bytes_at::<1>(header, 3)[0]);
        all.set("QUERY4_SECS", u16::from_be_bytes(bytes_at(header, 8)));
        all.set("QUERY4_FLAGS", u16::from_be_bytes(bytes_at(header, 10)));
        for (name, at) in
            [("CIADDR", v4::CIADDR), ("SIADDR", v4::SIADDR), ("YIADDR", v4::YIADDR), ("GIADDR", v4::GIADDR)]
        {
            all.set(&format!("QUERY4_{name}"), address4(header, at));
        }
        let is_relayed = !address4(header, v4::GIADDR).is_unspecified();
        all.set("QUERY4_RELAYED", is_relayed);
        all.hardware("QUERY4_HWADDR", Some((hardware, kind)));
        all.hardware("QUERY4_LOCAL_HWADDR", None);
        all.hardware("QUERY4_REMOTE_HWADDR", (!is_relayed).then_some((hardware, kind)));
        if let Some(agent) = query.option(v4::AGENT) {
            all.set("QUERY4_OPTION_82", digits(agent));
            for code in [1, 2] {
                all.set(
                    &format!("QUERY4_OPTION_82_SUB_OPTION_{code}"),
                    query.sub_option(v4::AGENT, code).map(digits).unwrap_or_default(),
                );
            }
        }
        all
    }

    /// What a renewal has besides its packet and its lease.
    pub fn renewal(&mut self, context: &Context<'_, F>, lease: &Lease<F>) {
        if !F::IS_V4 {
            let (code, draft) =
                (if lease.kind == LeaseKind::Prefix { v6::IA_PD } else { v6::IA_NA }, context.query.draft());
            let mut associations = draft.message.options.iter().filter(|option| option.0 == code);
            let ia = associations.find(|ia| bytes_at(&ia.1, 0) == lease.iaid.to_be_bytes()).map_or(&[][..], |ia| &ia.1);
            self.set("PKT6_IA_IAID", lease.iaid);
            self.set("PKT6_IA_IA_TYPE", code);
            self.set("PKT6_IA_IA_T1", u32::from_be_bytes(bytes_at(ia, 4)));
            return self.set("PKT6_IA_IA_T2", u32::from_be_bytes(bytes_at(ia, 8)));
        }
        if let Some(subnet) = context.snapshot.subnet_of(lease) {
            self.set("SUBNET4_ID", subnet.id);
            self.set("SUBNET4_NAME", subnet.prefix);
            self.set("SUBNET4_PREFIX", subnet.prefix.first());
            self.set("SUBNET4_PREFIX_LEN", subnet.prefix.length());
        }
        self.set("PKT4_CLIENT_ID", Colons(lease.client.id()));
        self.hardware("PKT4_HWADDR", Some((lease.client.hardware(), lease.hardware_type)));
    }

    pub fn lease(&mut self, prefix: &str, it: &Lease<F>) {
        let name = |name: &str| format!("{prefix}_{name}");
        self.set(&name("ADDRESS"), it.address);
        self.set(&name("CLTT"), it.last_seen.0);
        self.set(&name("HOSTNAME"), it.client.hostname());
        let hardware = Some((it.client.hardware(), it.hardware_type));
        self.hardware(&name("HWADDR"), hardware.filter(|it| F::IS_V4 || !it.0.is_empty()));
        self.set(&name("STATE"), STATES[usize::from(it.state.code())]);
        self.set(&name("SUBNET_ID"), it.subnet);
        self.set(&name("VALID_LIFETIME"), it.valid_lifetime.0);
        if F::IS_V4 {
            self.set(&name("CLIENT_ID"), Colons(it.client.id()));
        } else {
            self.set(&name("DUID"), Colons(if it.client.id().is_empty() { &[0; 3] } else { it.client.id() }));
            self.set(&name("IAID"), it.iaid);
            self.set(&name("PREFERRED_LIFETIME"), it.preferred_lifetime.0);
            self.set(&name("PREFIX_LEN"), it.prefix_length);
            self.set(&name("TYPE"), KINDS[usize::from(it.kind.code())]);
        }
    }

    pub fn leases(&mut self, prefix: &str, leases: Vec<&Lease<F>>) {
        self.set(&format!("{prefix}_SIZE"), leases.len());
        leases.into_iter().enumerate().for_each(|(at, lease)| self.lease(&format!("{prefix}_AT{at}"), lease));
    }
}
