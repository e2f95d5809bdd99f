//! A daemon that keeps its DHCPv4 configuration in memory.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use nestor_dhcp_core::config::Extent;
use nestor_dhcp_core::hook::Changes;
use nestor_dhcp_core::store::{HostSource, LeaseFilter};
use nestor_dhcp_core::{Config, Duid, Journal, Lease, LeaseChange, Protocol, Server, Snapshot, V4, V6};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::partial::{cut, merge};
use crate::request::Request;
use crate::router::{Caller, Door, Router};
use crate::{Change, Daemon, Reply, Section, Service};

pub struct TestDaemon {
    /// It hands out exactly what an extent names. Otherwise it always hands out everything.
    is_exact: bool,
    pub json: Mutex<Value>,
    /// All that has been asked for.
    pub asked: Mutex<Extent>,
    /// A command that another writer gets in just before the next read of entries, or the next edit.
    pub rival: Mutex<Option<(&'static str, Value)>>,
    v4: TestService<V4>,
    v6: TestService<V6>,
}

impl TestDaemon {
    pub fn new(json: Value, is_exact: bool) -> Self {
        let duid = Duid::new(&[0, 3, 0, 1, 9]).unwrap();
        let (v4, v6) = (TestService::new(()), TestService::new(duid));
        let daemon =
            Self { is_exact, json: Mutex::default(), asked: Mutex::default(), rival: Mutex::default(), v4, v6 };
        daemon.set(Section::Dhcp4, "", json).unwrap();
        daemon
    }

    /// The reply to a command from `nestor ctl`.
    pub fn ask(&self, command: &str, arguments: &Value) -> Value {
        let caller = Caller { door: Door::Local, user: String::new(), role: None, is_http: false };
        let router = Router { daemon: self, memory: &Default::default(), caller: &caller };
        let mut text = Vec::new();
        router.answer(&Request::of(json!({"command": command, "arguments": arguments})), &mut text).unwrap();
        serde_json::from_slice::<Value>(&text).unwrap()[0].take()
    }

    /// The present JSON, and the copy of it for `extent`.
    fn hand_out(&self, extent: &Extent) -> (Value, Value) {
        let rival = self.rival.lock().take_if(|_| *extent != Extent::default());
        if let Some((command, arguments)) = rival {
            assert_eq!(self.ask(command, &arguments)["result"], 0);
        }
        self.asked.lock().extend(extent.clone());
        let whole = self.json.lock().clone();
        let copy = if self.is_exact { cut(&whole, extent) } else { whole.clone() };
        (whole, copy)
    }
}

impl Daemon for TestDaemon {
    fn v4(&self) -> &dyn Service<V4> {
        &self.v4
    }

    fn v6(&self) -> &dyn Service<V6> {
        &self.v6
    }

    fn config(&self, section: Section) -> Arc<Value> {
        self.config_within(section, &Extent::everything()).unwrap()
    }

    fn config_within(&self, section: Section, extent: &Extent) -> Result<Arc<Value>, String> {
        Ok(Arc::new(if section == Section::Dhcp4 { self.hand_out(extent).1 } else { json!({}) }))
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
        let (whole, before) = self.hand_out(extent);
        let mut after = before.clone();
        let reply = change(&mut after)?;
        let next = if self.is_exact { merge(&whole, &before, &after) } else { after };
        self.set(section, user, next).map_err(Reply::error)?;
        Ok(reply)
    }

    fn set(&self, _: Section, _: &str, config: Value) -> Result<(), String> {
        // This drops the empty lists, as a datastore does.
        let json = cut(&config, &Extent::everything());
        let (config, _) = Config::from_json(&json).map_err(|findings| findings[0].message.clone())?;
        *self.v4.snapshot.lock() = Arc::new(self.v4.server.prepare(Arc::new(config), ()));
        *self.json.lock() = json;
        Ok(())
    }

    fn test(&self, _: Section, _: Value) -> Result<(), String> {
        Err("it only commits".to_owned())
    }

    fn reload(&self, _: Section, _: &str) -> Result<(), String> {
        Err("it has no files".to_owned())
    }

    fn write_config(&self, _: Section, _: &str, _: Option<&str>) -> Result<(PathBuf, usize), String> {
        Err("it has no files".to_owned())
    }

    fn write_leases(&self, _: Section, _: &str) -> Result<PathBuf, String> {
        Err("it has no files".to_owned())
    }

    fn addresses_of(&self, _: &str) -> Option<Vec<IpAddr>> {
        None
    }

    fn dns_statistics(&self, _: &dyn Fn(&str) -> bool) -> BTreeMap<String, u64> {
        BTreeMap::new()
    }

    fn stop(&self, _: u8) {}
}

struct TestService<F: Protocol> {
    server: Server<F>,
    snapshot: Mutex<Arc<Snapshot<F>>>,
}

impl<F: Protocol> TestService<F> {
    fn new(identity: F::Identity) -> Self {
        let server = Server::new();
        let snapshot = server.prepare(Arc::new(Config::from_json(&json!({})).unwrap().0), identity);
        Self { server, snapshot: Mutex::new(Arc::new(snapshot)) }
    }
}

/// The journal of leases that are kept in memory alone.
struct Unstored;

impl<F: Protocol> Journal<F> for Unstored {
    fn record(&mut self, _: LeaseChange<'_, F>) {}
}

impl<F: Protocol> Changes<F> for Unstored {
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<F: Protocol> Service<F> for TestService<F> {
    fn server(&self) -> &Server<F> {
        &self.server
    }

    fn snapshot(&self) -> Arc<Snapshot<F>> {
        self.snapshot.lock().clone()
    }

    fn changes(&self) -> Box<dyn Changes<F>> {
        Box::new(Unstored)
    }

    fn refresh(&self, _: Option<LeaseFilter<F>>) -> io::Result<()> {
        Ok(())
    }

    fn reclaim(&self, _: bool) -> io::Result<()> {
        Ok(())
    }

    fn host_sources(&self) -> Vec<Arc<dyn HostSource>> {
        Vec::new()
    }

    fn update_dns(&self, _: &Lease<F>, _: bool) -> bool {
        false
    }

    fn troubles(&self) -> Vec<String> {
        Vec::new()
    }

    fn workers(&self) -> usize {
        1
    }
}
