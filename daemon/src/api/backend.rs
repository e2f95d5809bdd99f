//! The daemon as the commands see it.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use nestor_dhcp_core::config::Extent;
use nestor_dhcp_core::hook::Changes;
use nestor_dhcp_core::store::{HostSource, LeaseFilter};
use nestor_dhcp_core::{Lease, Server, Snapshot, V4, V6};
use nestor_kea_api::{Change, Daemon, Reply, Section};
use nestor_storage::{Scope, Store};
use serde_json::Value;

use super::{Plane, server_of};
use crate::management::{Servers, rows};
use crate::service::{Identified, Service, host};

pub struct Backend {
    pub servers: Arc<Servers>,
    pub(super) plane: Arc<Plane>,
}

fn text(error: anyhow::Error) -> String {
    format!("{error:#}")
}

impl Daemon for Backend {
    fn v4(&self) -> &dyn nestor_kea_api::Service<V4> {
        &self.servers.v4.service
    }

    fn v6(&self) -> &dyn nestor_kea_api::Service<V6> {
        &self.servers.v6.service
    }

    fn config(&self, section: Section) -> Arc<Value> {
        self.servers.served(section, &Extent::everything()).unwrap_or_else(|error| {
            tracing::error!("NESTOR_CONFIG_UNREADABLE {error}");
            Arc::default()
        })
    }

    fn config_within(&self, section: Section, extent: &Extent) -> Result<Arc<Value>, String> {
        self.servers.served(section, extent).map_err(|refusal| refusal.to_string())
    }

    fn config_text(&self, section: Section) -> Option<Result<String, String>> {
        let modules = rows::modules_of(server_of(section)?);
        let text = self.plane.connection.read_rows(|reader| {
            let texts = modules.map(|module| reader.document(Store::Running, module, &Scope::everything()));
            texts.into_iter().collect::<nestor_storage::Result<String>>()
        });
        Some(text.map_err(|error| error.to_string()))
    }

    fn edit(&self, section: Section, user: &str, change: &mut Change<'_>) -> Result<Reply, Reply> {
        self.edit_within(section, user, &Extent::everything(), change)
    }

    fn edit_within(
        &self,
        section: Section,
        user: &str,
        extent: &Extent,
        change: &mut Change<'_>,
    ) -> Result<Reply, Reply> {
        self.commit_change(section, user, extent, change).unwrap_or_else(|error| Err(Reply::error(text(error))))
    }

    fn set(&self, section: Section, user: &str, config: Value) -> Result<(), String> {
        self.commit_whole(section, user, config).map_err(text)
    }

    fn test(&self, section: Section, config: Value) -> Result<(), String> {
        self.check_whole(section, config).map_err(text)
    }

    fn reload(&self, section: Section, user: &str) -> Result<(), String> {
        self.commit_sources(section, user).map_err(text)
    }

    fn write_config(&self, section: Section, user: &str, name: Option<&str>) -> Result<(PathBuf, usize), String> {
        self.save_config(section, user, name).map_err(text)
    }

    fn write_leases(&self, section: Section, name: &str) -> Result<PathBuf, String> {
        match section {
            Section::Dhcp6 => self.save_leases(&self.servers.v6.service, name),
            _ => self.save_leases(&self.servers.v4.service, name),
        }
        .map_err(text)
    }

    fn may_write(&self, section: Section, name: &str) -> Result<(), String> {
        self.permit_hook(section, name).map_err(text)
    }

    fn addresses_of(&self, interface: &str) -> Option<Vec<IpAddr>> {
        host::interfaces().ok()?.into_iter().find(|it| it.name == interface).map(|it| it.addresses)
    }

    fn dns_statistics(&self, resets: &dyn Fn(&str) -> bool) -> BTreeMap<String, u64> {
        self.servers.updater.statistics(resets)
    }

    fn stop(&self, exit_value: u8) {
        let _ = self.plane.stop.send(exit_value);
    }
}

impl<F: Identified> nestor_kea_api::Service<F> for Service<F> {
    fn server(&self) -> &Server<F> {
        Service::server(self)
    }

    fn snapshot(&self) -> Arc<Snapshot<F>> {
        Service::snapshot(self)
    }

    fn changes(&self) -> Box<dyn Changes<F>> {
        Service::changes(self)
    }

    fn refresh(&self, filter: Option<LeaseFilter<F>>) -> io::Result<()> {
        Service::refresh(self, filter)
    }

    fn reclaim(&self, removes: bool) -> io::Result<()> {
        Service::reclaim(self, removes)
    }

    fn host_sources(&self) -> Vec<Arc<dyn HostSource>> {
        self.attached().hosts.iter().map(|store| store.clone() as _).collect()
    }

    fn update_dns(&self, lease: &Lease<F>, adds: bool) -> bool {
        self.attached().names.as_ref().map(|names| names.request(&Service::snapshot(self), lease, adds)).is_some()
    }

    fn troubles(&self) -> Vec<String> {
        self.interfaces()
            .into_iter()
            .filter_map(|(name, status)| Some(format!("{name}: {}", status.trouble?)))
            .collect()
    }

    fn workers(&self) -> usize {
        self.worker_count()
    }
}
