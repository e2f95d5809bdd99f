//! The flags that describe a client.

use std::net::IpAddr;

use clap::Args;
use nestor_translator::Server;

#[derive(Debug, Args)]
#[command(next_help_heading = "The client")]
pub struct Client {
    /// Its hardware address, in any hex notation.
    #[arg(long, required_unless_present_any = ["client_id", "duid"])]
    mac: Option<String>,
    /// Its DHCPv4 option 61, in hex or as 'quoted text'.
    #[arg(long, value_name = "HEX")]
    client_id: Option<String>,
    /// Its DUID [default in DHCPv6: made from the MAC address]. With -4, it goes into option 61.
    #[arg(long, value_name = "HEX")]
    duid: Option<String>,
    /// The IAID that goes with the DUID [default: 1].
    #[arg(long, value_name = "NUMBER")]
    iaid: Option<u32>,
    /// The name that it sends.
    #[arg(long, value_name = "NAME")]
    hostname: Option<String>,
    /// The text of its DHCPv4 option 60 or DHCPv6 option 16.
    #[arg(long, value_name = "TEXT")]
    vendor_class: Option<String>,
    /// The address that it would like.
    #[arg(long, value_name = "ADDRESS")]
    requested_address: Option<IpAddr>,
    /// The prefix that it would like, or the length, as ::/56.
    #[arg(long, value_name = "PREFIX")]
    requested_prefix: Option<String>,
    /// It asks for a DHCPv6 address [default, unless it asks for a prefix].
    #[arg(long)]
    ia_na: bool,
    /// It asks for a prefix.
    #[arg(long)]
    ia_pd: bool,
    /// Another option that it sends, by name or code, with data as in option-data or bytes after 0x.
    #[arg(long, value_name = "NAME=DATA")]
    option: Vec<String>,
    /// The options that it asks for, by name or code [default: the usual ones, with those for network booting].
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    request: Vec<String>,

    /// The interface that its packet comes in on [default: the only one that is served].
    #[arg(long, value_name = "NAME", help_heading = WAY)]
    interface: Option<String>,
    /// That interface's address, for a file or in place of the real one.
    #[arg(long, value_name = "ADDRESS", help_heading = WAY)]
    interface_address: Vec<IpAddr>,
    /// The relay's address on the client's link: giaddr, or the link address.
    #[arg(long, value_name = "ADDRESS", help_heading = WAY)]
    relay: Option<IpAddr>,
    /// The DHCPv4 relay's circuit-id: text, or bytes as 0x0a0b or 0a:0b.
    #[arg(long, value_name = "ID", help_heading = WAY)]
    circuit_id: Option<String>,
    /// The relay's remote-id, likewise.
    #[arg(long, value_name = "ID", help_heading = WAY)]
    remote_id: Option<String>,
    /// The DHCPv6 relay's interface-id, likewise.
    #[arg(long, value_name = "ID", help_heading = WAY)]
    interface_id: Option<String>,
    /// Another sub-option of option 82, or option of the DHCPv6 relay.
    #[arg(long, value_name = "NAME=DATA", help_heading = WAY)]
    relay_option: Vec<String>,
}

const WAY: &str = "Its way to the server";

impl Client {
    /// The server that the description points to, if it does.
    pub fn server(&self) -> Option<Server> {
        let address = self.relay.iter().chain(&self.requested_address).chain(&self.interface_address).next();
        let only_v4 = [&self.client_id, &self.circuit_id].into_iter().any(Option::is_some);
        let only_v6 = [&self.duid, &self.interface_id, &self.requested_prefix].into_iter().any(Option::is_some);
        let is_v4 = address.map(IpAddr::is_ipv4).or(only_v4.then_some(true));
        let is_v4 = is_v4.or((only_v6 || self.ia_na || self.ia_pd).then_some(false))?;
        Some(if is_v4 { Server::Dhcp4 } else { Server::Dhcp6 })
    }

    /// The RPC's input.
    pub fn leaves(&self) -> Vec<(&'static str, String)> {
        fn texts(values: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
            values.into_iter().map(|value| value.to_string()).collect()
        }
        let leaves = [
            ("mac", texts(&self.mac)),
            ("client-id", texts(&self.client_id)),
            ("duid", texts(&self.duid)),
            ("iaid", texts(self.iaid)),
            ("hostname", texts(&self.hostname)),
            ("vendor-class", texts(&self.vendor_class)),
            ("requested-address", texts(self.requested_address)),
            ("requested-prefix", texts(&self.requested_prefix)),
            ("ia-na", texts(self.ia_na.then_some(true))),
            ("ia-pd", texts(self.ia_pd.then_some(true))),
            ("option", texts(&self.option)),
            ("request", texts(&self.request)),
            ("interface", texts(&self.interface)),
            ("interface-address", texts(&self.interface_address)),
            ("relay", texts(self.relay)),
            ("circuit-id", texts(&self.circuit_id)),
            ("remote-id", texts(&self.remote_id)),
            ("interface-id", texts(&self.interface_id)),
            ("relay-option", texts(&self.relay_option)),
        ];
        leaves.into_iter().flat_map(|(leaf, values)| values.into_iter().map(move |value| (leaf, value))).collect()
    }
}
