//! A DHCPv4 and DHCPv6 server managed through NETCONF and YANG.
