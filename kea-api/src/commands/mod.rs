//! The table of commands, and what their handlers share.

mod classes;
mod daemon;
mod dns;
mod editing;
mod host_databases;
mod host_keys;
mod hosts;
mod lease_json;
mod lease_reading;
mod lease_writing;
mod networks;
mod selection;
mod service;
mod statistics;
mod subnets;
#[cfg(test)]
mod tests;

use std::cell::{RefCell, RefMut};
use std::ops::Deref;
use std::sync::{Arc, LazyLock};

use nestor_dhcp_core::config::Extent;
use nestor_dhcp_core::hook::Changes;
use nestor_dhcp_core::store::LeaseFilter;
use nestor_dhcp_core::{Family, Protocol, Snapshot, V4, V6};
use serde_json::Value;

pub use self::daemon::KEA_VERSION;
pub use self::lease_json::{lease_for_peer, lease_from_peer};
use crate::arguments::Arguments;
use crate::backend::part_of;
use crate::router::Memory;
use crate::{Daemon, Reply, Section, Service};

/// A failure is a reply too; it only ends the handler early.
pub type Outcome = Result<Reply, Reply>;

/// One command to one daemon.
pub struct Context<'a> {
    pub daemon: &'a dyn Daemon,
    pub section: Section,
    pub arguments: Arguments<'a>,
    pub user: &'a str,
    pub memory: &'a Memory,
    /// The global settings that were being served when it came.
    pub settings: Arc<Value>,
}

impl Context<'_> {
    /// A copy of the configuration that has at least the entries of `extent`.
    fn read(&self, extent: &Extent) -> Result<Arc<Value>, Reply> {
        part_of(self.daemon, self.section, extent)
    }
}

/// One command to a DHCP server.
pub struct Call<'a, F: Protocol> {
    pub context: Context<'a>,
    pub service: &'a dyn Service<F>,
    pub snapshot: Arc<Snapshot<F>>,
    pub changes: RefCell<Box<dyn Changes<F>>>,
}

impl<'a, F: Protocol> Deref for Call<'a, F> {
    type Target = Context<'a>;

    fn deref(&self) -> &Context<'a> {
        &self.context
    }
}

impl<F: Protocol> Call<'_, F> {
    fn journal(&self) -> RefMut<'_, dyn Changes<F> + 'static> {
        RefMut::map(self.changes.borrow_mut(), |changes| &mut **changes)
    }

    /// Before some leases are read, or all.
    fn refresh(&self, filter: Option<LeaseFilter<F>>) -> Result<(), Reply> {
        self.service.refresh(filter).map_err(|error| Reply::error(format_args!("cannot read the leases: {error}")))
    }

    /// Gives `reply` once the leases that have been changed are stored.
    fn stored(&self, reply: Reply) -> Outcome {
        let failed = |error| Reply::error(format_args!("the change is not stored: {error}"));
        self.journal().sync().map(|()| reply).map_err(failed)
    }
}

/// How replies name the family.
fn ip<F: Family>() -> &'static str {
    if F::IS_V4 { "IPv4" } else { "IPv6" }
}

/// "1 class", "2 classes".
fn plural(count: usize, one: &str, ending: &str) -> String {
    format!("{count} {one}{}", if count == 1 { "" } else { ending })
}

#[derive(Clone, Copy)]
pub enum Handler<F: Protocol> {
    /// The control agent has it too.
    Any(fn(&Context<'_>) -> Outcome),
    Server(fn(&Call<'_, F>) -> Outcome),
    /// Only the daemon of DNS updates has it.
    Ddns(fn(&Context<'_>) -> Outcome),
    /// A hook answers it.
    Hook(Takes),
    Router,
}

/// What a command's `arguments` are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Takes {
    Object,
    Anything,
    /// The name of a file.
    FileToWrite,
}

struct Row<F: Protocol> {
    /// `#` stands for 4 or 6.
    name: &'static str,
    library: &'static str,
    writes: bool,
    handler: Handler<F>,
}

const READS: bool = false;
const WRITES: bool = true;

fn table<F: Protocol>() -> Vec<Row<F>> {
    use Handler::{Any, Ddns, Hook, Router, Server};
    use Takes::{Anything, FileToWrite, Object};
    let built_in: &[(_, _, Handler<F>)] = &[
        ("build-report", READS, Any(daemon::build_report)),
        ("config-get", READS, Any(daemon::config_get)),
        ("config-hash-get", READS, Any(daemon::config_hash_get)),
        ("config-reload", WRITES, Any(daemon::config_reload)),
        ("config-set", WRITES, Any(daemon::config_set)),
        ("config-test", WRITES, Any(daemon::config_test)),
        ("config-write", WRITES, Any(daemon::config_write)),
        ("list-commands", READS, Router),
        ("shutdown", WRITES, Any(daemon::shutdown)),
        ("status-get", READS, Any(service::status)),
        ("version-get", READS, Any(daemon::version)),
        ("dhcp-disable", WRITES, Server(service::disable)),
        ("dhcp-enable", WRITES, Server(service::enable)),
        ("leases-reclaim", WRITES, Server(service::reclaim)),
        ("server-tag-get", READS, Server(service::server_tag)),
        ("statistic-get", READS, Server(statistics::get)),
        ("statistic-get-all", READS, Server(statistics::get_all)),
        ("statistic-remove", WRITES, Server(statistics::remove)),
        ("statistic-remove-all", WRITES, Server(statistics::remove_all)),
        ("statistic-reset", WRITES, Server(statistics::reset)),
        ("statistic-reset-all", WRITES, Server(statistics::reset_all)),
        ("statistic-sample-age-set", WRITES, Server(statistics::limit_age)),
        ("statistic-sample-age-set-all", WRITES, Server(statistics::limit_all_ages)),
        ("statistic-sample-count-set", WRITES, Server(statistics::limit_count)),
        ("statistic-sample-count-set-all", WRITES, Server(statistics::limit_all_counts)),
        ("statistic-get", READS, Ddns(dns::statistic)),
        ("statistic-get-all", READS, Ddns(dns::all_statistics)),
        ("statistic-reset", WRITES, Ddns(dns::reset_statistic)),
        ("statistic-reset-all", WRITES, Ddns(dns::reset_all_statistics)),
        ("subnet#-select-test", READS, Server(selection::select)),
    ];
    let lease_cmds: &[(_, _, Handler<F>)] = &[
        ("lease#-add", WRITES, Server(lease_writing::add)),
        ("lease#-del", WRITES, Server(lease_writing::delete)),
        ("lease#-get", READS, Server(lease_reading::get)),
        ("lease#-get-all", READS, Server(lease_reading::get_all)),
        ("lease#-get-by-hostname", READS, Server(lease_reading::by_hostname)),
        ("lease#-get-page", READS, Server(lease_reading::page)),
        ("lease#-resend-ddns", WRITES, Server(dns::resend)),
        ("lease#-update", WRITES, Server(lease_writing::update)),
        ("lease#-wipe", WRITES, Server(lease_writing::wipe)),
        ("lease#-write", WRITES, Server(lease_writing::write)),
        ("lease4-get-by-client-id", READS, Server(lease_reading::by_id)),
        ("lease4-get-by-hw-address", READS, Server(lease_reading::by_hardware)),
        ("lease6-bulk-apply", WRITES, Server(lease_writing::bulk_apply)),
        ("lease6-get-by-duid", READS, Server(lease_reading::by_id)),
    ];
    let host_cmds: &[(_, _, Handler<F>)] = &[
        ("reservation-add", WRITES, Server(hosts::add)),
        ("reservation-del", WRITES, Server(hosts::delete)),
        ("reservation-get", READS, Server(hosts::get)),
        ("reservation-get-all", READS, Server(hosts::get_all)),
        ("reservation-get-by-address", READS, Server(hosts::by_address)),
        ("reservation-get-by-hostname", READS, Server(hosts::by_hostname)),
        ("reservation-get-by-id", READS, Server(hosts::by_id)),
        ("reservation-get-page", READS, Server(hosts::page)),
        ("reservation-update", WRITES, Server(hosts::update)),
    ];
    let subnet_cmds: &[(_, _, Handler<F>)] = &[
        ("network#-add", WRITES, Server(networks::add)),
        ("network#-del", WRITES, Server(networks::delete)),
        ("network#-get", READS, Server(networks::get)),
        ("network#-list", READS, Server(networks::list_all)),
        ("network#-subnet-add", WRITES, Server(networks::add_subnet)),
        ("network#-subnet-del", WRITES, Server(networks::delete_subnet)),
        ("subnet#-add", WRITES, Server(subnets::add)),
        ("subnet#-del", WRITES, Server(subnets::delete)),
        ("subnet#-delta-add", WRITES, Server(subnets::delta_add)),
        ("subnet#-delta-del", WRITES, Server(subnets::delta_delete)),
        ("subnet#-get", READS, Server(subnets::get)),
        ("subnet#-list", READS, Server(subnets::list_all)),
        ("subnet#-update", WRITES, Server(subnets::update)),
    ];
    let class_cmds: &[(_, _, Handler<F>)] = &[
        ("class-add", WRITES, Server(classes::add)),
        ("class-del", WRITES, Server(classes::delete)),
        ("class-get", READS, Server(classes::get)),
        ("class-list", READS, Server(classes::list_all)),
        ("class-update", WRITES, Server(classes::update)),
    ];
    let stat_cmds: &[(_, _, Handler<F>)] = &[("stat-lease#-get", READS, Server(statistics::of_leases))];
    let ha: &[(_, _, Handler<F>)] = &[
        ("ha-continue", WRITES, Hook(Object)),
        ("ha-heartbeat", READS, Hook(Object)),
        ("ha-maintenance-cancel", WRITES, Hook(Object)),
        ("ha-maintenance-notify", WRITES, Hook(Object)),
        ("ha-maintenance-start", WRITES, Hook(Object)),
        ("ha-reset", WRITES, Hook(Object)),
        ("ha-scopes", WRITES, Hook(Object)),
        ("ha-sync", WRITES, Hook(Object)),
        ("ha-sync-complete-notify", WRITES, Hook(Object)),
        ("lease4-bulk-apply", WRITES, Server(lease_writing::bulk_apply)),
    ];
    let host_cache: &[(_, _, Handler<F>)] = &[
        ("cache-clear", WRITES, Hook(Anything)),
        ("cache-flush", WRITES, Hook(Anything)),
        ("cache-get", READS, Hook(Anything)),
        ("cache-get-by-id", READS, Hook(Anything)),
        ("cache-insert", WRITES, Hook(Anything)),
        ("cache-load", WRITES, Hook(Anything)),
        ("cache-remove", WRITES, Hook(Anything)),
        ("cache-size", READS, Hook(Anything)),
        ("cache-write", WRITES, Hook(FileToWrite)),
    ];
    let libraries = [
        ("host_cache", host_cache),
        ("lease_query", &[("extended-info#-upgrade", WRITES, Hook(Object))]),
        ("perfmon", &[("perfmon-control", WRITES, Hook(Object)), ("perfmon-get-all-durations", READS, Hook(Object))]),
        ("ha", ha),
        ("", built_in),
        ("lease_cmds", lease_cmds),
        ("host_cmds", host_cmds),
        ("subnet_cmds", subnet_cmds),
        ("class_cmds", class_cmds),
        ("stat_cmds", stat_cmds),
    ];
    let rows = libraries.into_iter().flat_map(|(library, rows)| rows.iter().map(move |row| (library, *row)));
    rows.map(|(library, (name, writes, handler))| Row { name, library, writes, handler }).collect()
}

/// A command that one daemon has.
pub struct Entry {
    pub name: String,
    /// Empty if it is built in.
    pub library: &'static str,
    pub writes: bool,
    pub takes: Takes,
    pub v4: Handler<V4>,
    pub v6: Handler<V6>,
}

pub fn entries(section: Section) -> impl Iterator<Item = &'static Entry> {
    static ENTRIES: LazyLock<[Vec<Entry>; 4]> = LazyLock::new(|| Section::ALL.map(entries_of));
    ENTRIES[section as usize].iter()
}

fn entries_of(section: Section) -> Vec<Entry> {
    let (own, other) = if section == Section::Dhcp6 { ("6", '4') } else { ("4", '6') };
    let entry = |(Row { name, library, writes, handler: v4 }, Row { handler: v6, .. })| {
        let takes = if let Handler::Hook(takes) = v4 { takes } else { Takes::Object };
        let has_it = match v4 {
            Handler::Any(_) | Handler::Router => true,
            Handler::Ddns(_) => section == Section::Ddns,
            Handler::Server(_) | Handler::Hook(_) => matches!(section, Section::Dhcp4 | Section::Dhcp6),
        };
        (has_it && !name.contains(other)).then(|| Entry {
            name: name.replace('#', own),
            library,
            writes,
            takes,
            v4,
            v6,
        })
    };
    table::<V4>().into_iter().zip(table::<V6>()).filter_map(entry).collect()
}

pub fn sample<F: Protocol>(service: &dyn Service<F>, settings: &Value, memory: &Memory) {
    /// With more subnets, theirs are sampled only when a command reads them.
    const MOST_SUBNETS: usize = 1000;
    let (server, snapshot, mut samples) = (service.server(), service.snapshot(), memory.samples.lock());
    let all = snapshot.config().subnets.len() <= MOST_SUBNETS;
    let statistics = if all { server.statistics(&snapshot) } else { server.statistics_of(&snapshot, None) };
    samples.observe(&statistics, settings, all);
}
