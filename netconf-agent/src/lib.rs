//! A NETCONF server over SSH, on sysrepo.
