//! The names of the two servers in each notation.

/// One of the two DHCP servers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Server {
    /// The DHCPv4 server.
    Dhcp4,
    /// The DHCPv6 server.
    Dhcp6,
}

impl Server {
    /// Both, DHCPv4 first.
    pub const ALL: [Server; 2] = [Server::Dhcp4, Server::Dhcp6];

    /// Its name in nestor-dhcp, which is also the name of its standard option space.
    pub fn name(self) -> &'static str {
        match self {
            Server::Dhcp4 => "dhcp4",
            Server::Dhcp6 => "dhcp6",
        }
    }

    /// Its key at the top of a Kea file.
    pub fn section(self) -> &'static str {
        match self {
            Server::Dhcp4 => "Dhcp4",
            Server::Dhcp6 => "Dhcp6",
        }
    }

    /// Its Kea YANG module.
    pub fn module(self) -> &'static str {
        match self {
            Server::Dhcp4 => "kea-dhcp4-server",
            Server::Dhcp6 => "kea-dhcp6-server",
        }
    }

    /// Its IETF YANG module.
    pub fn ietf_module(self) -> &'static str {
        match self {
            Server::Dhcp4 => "ietf-dhcp",
            Server::Dhcp6 => "ietf-dhcpv6-server",
        }
    }

    /// Its list of subnets, in YANG and in JSON.
    pub fn subnets(self) -> &'static str {
        match self {
            Server::Dhcp4 => "subnet4",
            Server::Dhcp6 => "subnet6",
        }
    }

    /// The path of the Kea module's configuration.
    pub fn config_path(self) -> String {
        format!("/{}:config", self.module())
    }
}
