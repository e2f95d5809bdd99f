//! Kea's hook libraries, one module each, on the extension trait of `nestor_dhcp_core::hook`.

mod binding_variables;
mod bootp;
mod ddns_tuning;
mod flex_id;
mod flex_option;
mod host_cache;
mod lease_query;
mod legal_log;
mod limits;
mod perfmon;
mod ping_check;
mod prefix_routes;
mod radius;
mod run_script;
mod support;

use nestor_dhcp_core::hook::Library;

macro_rules! both {
    ($file_name:literal, $module:ident) => {
        Library { file_name: $file_name, v4: Some($module::read), v6: Some($module::read) }
    };
}

/// All of them.
pub const LIBRARIES: &[Library] = &[
    Library { file_name: "libdhcp_bootp.so", v4: Some(bootp::read), v6: None },
    both!("libdhcp_ddns_tuning.so", ddns_tuning),
    both!("libdhcp_flex_id.so", flex_id),
    both!("libdhcp_flex_option.so", flex_option),
    both!("libdhcp_host_cache.so", host_cache),
    both!("libdhcp_lease_cmds.so", binding_variables),
    both!("libdhcp_lease_query.so", lease_query),
    both!("libdhcp_legal_log.so", legal_log),
    both!("libdhcp_limits.so", limits),
    both!("libdhcp_perfmon.so", perfmon),
    Library { file_name: ping_check::FILE_NAME, v4: Some(ping_check::read), v6: None },
    Library { file_name: Library::UNNAMED, v4: Some(ping_check::read_for_ietf), v6: None },
    both!("libdhcp_radius.so", radius),
    both!("libdhcp_run_script.so", run_script),
    Library { file_name: "libnestor_prefix_routes.so", v4: None, v6: Some(prefix_routes::read) },
];
