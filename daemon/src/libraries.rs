//! The hook libraries that a configuration may name.

use std::sync::OnceLock;

use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::hook::{Library, Opener, Reads, Setup};

/// What these switch on is in the command API or in the SQL client, so they load nothing.
const SWITCHES: [&str; 6] = [
    "libdhcp_class_cmds.so",
    "libdhcp_host_cmds.so",
    "libdhcp_mysql.so",
    "libdhcp_pgsql.so",
    "libdhcp_stat_cmds.so",
    "libdhcp_subnet_cmds.so",
];
/// The command API reads its parameters.
const RBAC: Library = Library { file_name: "libdhcp_rbac.so", v4: Some(read_elsewhere), v6: Some(read_elsewhere) };

static KNOWN: OnceLock<Vec<Library>> = OnceLock::new();

fn switch<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS);
    setup.parameters.only(&[]);
    None
}

fn read_elsewhere<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS);
    None
}

/// The first call decides which there are. An appliance's `own` take the place of those with the same names.
pub fn with(own: &[Library]) -> &'static [Library] {
    let switches = SWITCHES.map(|file_name| Library { file_name, v4: Some(switch), v6: Some(switch) });
    KNOWN.get_or_init(|| [own, &switches, nestor_hooks::LIBRARIES, &[RBAC, nestor_ha::LIBRARY]].concat())
}

pub fn known() -> &'static [Library] {
    with(&[])
}
