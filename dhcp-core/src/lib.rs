//! DHCPv4 and DHCPv6 with no I/O: configuration, wire formats, leases and exchanges.
