//! Which lists of which modules have a row for each entry. They are the lists that grow with a network.

/// A module that is kept in the database.
#[derive(Debug)]
pub struct Module {
    /// Its name.
    pub name: &'static str,
    /// The top-level nodes that lead to rows. Their names have no prefix.
    pub branches: &'static [Branch],
    /// Whether entries refer to nodes of the module's own row, which can then be validated only with all of them.
    pub has_references: bool,
}

/// A list whose entries are rows, or a container on the way to one.
#[derive(Debug)]
pub struct Branch {
    /// The node's name.
    pub name: &'static str,
    /// The list's keys. A container has none.
    pub keys: &'static [Key],
    /// Whether the user orders the list.
    pub is_ordered: bool,
    /// The children that lead to further rows.
    pub branches: &'static [Branch],
}

/// A key of a list.
#[derive(Debug)]
pub struct Key {
    /// The leaf's name.
    pub name: &'static str,
    /// What it holds.
    pub kind: KeyKind,
}

/// How the value of a key is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyKind {
    /// A number of up to 32 bits.
    Number,
    /// Text that has one spelling only.
    Text,
    /// Text that libyang brings into a canonical form, such as an IPv6 address.
    Address,
}

impl Branch {
    /// Whether it is a list, as against a container.
    pub fn is_list(&self) -> bool {
        !self.keys.is_empty()
    }
}

/// The one of `branches` that a node of this name is. The name may have a module's prefix.
pub fn branch_named(branches: &'static [Branch], name: &str) -> Option<&'static Branch> {
    let name = match name.split_once(':') {
        Some((prefix, name)) if module(prefix).is_some() => name,
        _ => name,
    };
    branches.iter().find(|branch| branch.name == name)
}

/// The lists among `branches`, with those inside their containers.
pub fn lists(branches: &'static [Branch]) -> Vec<&'static Branch> {
    let mut found = Vec::new();
    for branch in branches {
        if branch.is_list() {
            found.push(branch);
        } else {
            found.extend(lists(branch.branches));
        }
    }
    found
}

/// The module of this name, if it is kept in the database.
pub fn module(name: &str) -> Option<&'static Module> {
    MODULES.iter().find(|module| module.name == name)
}

/// The branches of any module. One that is not kept in the database has none, so its copy there is a single row.
pub fn branches_of(name: &str) -> &'static [Branch] {
    module(name).map_or(&[], |module| module.branches)
}

const fn container(name: &'static str, branches: &'static [Branch]) -> Branch {
    Branch { name, keys: &[], is_ordered: false, branches }
}

const fn sorted(name: &'static str, keys: &'static [Key], branches: &'static [Branch]) -> Branch {
    Branch { name, keys, is_ordered: false, branches }
}

const fn ordered(name: &'static str, keys: &'static [Key], branches: &'static [Branch]) -> Branch {
    Branch { name, keys, is_ordered: true, branches }
}

const fn text(name: &'static str) -> Key {
    Key { name, kind: KeyKind::Text }
}

const fn address(name: &'static str) -> Key {
    Key { name, kind: KeyKind::Address }
}

const ID: &[Key] = &[Key { name: "id", kind: KeyKind::Number }];
const NAME: &[Key] = &[text("name")];

const HOSTS: Branch = sorted("host", &[text("identifier-type"), text("identifier")], &[]);
const CLASSES: Branch = ordered("client-class", NAME, &[]);
const SUBNETS4: Branch = ordered("subnet4", ID, &[HOSTS]);
const SUBNETS6: Branch = ordered("subnet6", ID, &[HOSTS]);
const KEA4: Branch = container("config", &[SUBNETS4, ordered("shared-network", NAME, &[SUBNETS4]), HOSTS, CLASSES]);
const KEA6: Branch = container("config", &[SUBNETS6, ordered("shared-network", NAME, &[SUBNETS6]), HOSTS, CLASSES]);

const ALLOCATIONS: Branch = sorted("manual-allocation", &[address("mac-address"), address("ip-address")], &[]);
const IP_POOLS: Branch = sorted("ip-pool", &[text("ip-pool-name")], &[ALLOCATIONS]);
const IETF4: Branch = container("dhcp", &[container("server", &[IP_POOLS])]);

const ADDRESSES: Branch = sorted("host-reservation", &[address("reserved-addr")], &[]);
const PREFIXES: Branch = sorted("prefix-reservation", &[address("reserved-prefix")], &[]);
const ADDRESS_POOLS: Branch =
    ordered("address-pool", &[text("pool-id")], &[container("host-reservations", &[ADDRESSES])]);
const PREFIX_POOLS: Branch = ordered("prefix-pool", &[text("pool-id")], &[container("host-reservations", &[PREFIXES])]);
const RANGES: Branch = sorted(
    "allocation-range",
    &[text("id")],
    &[container("address-pools", &[ADDRESS_POOLS]), container("prefix-pools", &[PREFIX_POOLS])],
);
const IETF6: Branch = container("dhcpv6-server", &[container("allocation-ranges", &[RANGES])]);

/// The modules that are kept in the database.
pub const MODULES: &[Module] = &[
    Module { name: "kea-dhcp4-server", branches: &[KEA4], has_references: false },
    Module { name: "kea-dhcp6-server", branches: &[KEA6], has_references: false },
    Module { name: "kea-dhcp-ddns", branches: &[], has_references: false },
    Module { name: "ietf-dhcp", branches: &[IETF4], has_references: false },
    Module { name: "ietf-dhcpv6-server", branches: &[IETF6], has_references: true },
    Module { name: "nestor-dhcp", branches: &[], has_references: false },
    Module { name: "nestor-netconf", branches: &[], has_references: false },
];
