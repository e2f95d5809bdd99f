//! High availability on a packet's way: whether it is this server's, and sharing its leases before it is answered.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use nestor_dhcp_core::hook::{Act, Context, Environment, Hook, Opener, Reads, Setup, Step, failure};
use nestor_dhcp_core::{DropReason, Lease, Protocol, SubnetId};
use nestor_kea_api::client::Client;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::task::AbortHandle;

use crate::balance;
use crate::courier::Update;
use crate::machine::{Mode, Role, State};
use crate::relationship::{Relationship, clients};
use crate::settings::Settings;

/// A relationship, which runs until this is dropped.
struct Running<F: Protocol> {
    relationship: Arc<Relationship<F>>,
    task: OnceLock<AbortHandle>,
}

impl<F: Protocol> Drop for Running<F> {
    fn drop(&mut self) {
        if let Some(task) = self.task.get() {
            task.abort();
            self.relationship.server.hold(self.relationship.origin(), None);
        }
    }
}

struct HighAvailability<F: Protocol> {
    all: Vec<(Arc<Running<F>>, Arc<Settings>)>,
    /// Those of each, until it is started.
    clients: Mutex<Vec<Vec<Client>>>,
    /// The place of the relationship that each subnet names.
    subnets: HashMap<SubnetId, usize>,
}

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS.and_subnets(&["/user-context/ha-server-name"]));
    let list = setup.parameters.only(&["high-availability"]).required("high-availability")?;
    let all: Vec<_> = setup.parameters.entries("high-availability").iter().map(Settings::read).collect();
    let all = all.into_iter().collect::<Option<Vec<_>>>()?;
    let names: Vec<_> =
        all.iter().enumerate().flat_map(|(place, it)| it.members().map(move |it| (&it.name, place))).collect();
    if all.is_empty() {
        list.error("\"high-availability\" needs a relationship");
    } else if all.len() > 1 && all.iter().any(|settings| settings.terms.mode != Mode::HotStandby) {
        list.error("a server with several relationships must have each in hot-standby");
    } else if let Some((name, _)) = names.iter().find(|a| names.iter().any(|b| a.0 == b.0 && a.1 != b.1)) {
        list.error(format!("the name {name:?} is in two relationships"));
    }
    let mut subnets = HashMap::new();
    for (id, subnet) in setup.subnets() {
        let scopes = [Some(&subnet), subnet.parent().and_then(|list| list.parent()).filter(|it| it.parent().is_some())];
        let named =
            scopes.into_iter().flatten().find_map(|it| it.section("user-context").read::<&str>("ha-server-name"));
        subnets.extend(names.iter().find(|it| Some(it.0.as_str()) == named).map(|it| (id, it.1)));
    }
    Some(Box::new(move |environment: &Environment<F>| {
        let is_alone = all.len() == 1;
        let clients = all.iter().map(|settings| clients(settings, environment)).collect::<Result<_, _>>()?;
        let open = |(index, settings): (usize, Settings)| {
            // Its timers and limits can change while it runs; with other peers it starts afresh.
            let key = format!("{:?}", (index, is_alone, settings.terms.mode, &settings.own, &settings.others));
            let running = environment.keep(key, || {
                let relationship = Arc::new(Relationship::open(&settings, index, is_alone, environment)?);
                Ok(Arc::new(Running { relationship, task: OnceLock::new() }))
            });
            Ok((running?, Arc::new(settings)))
        };
        Ok(Arc::new(HighAvailability {
            all: all.into_iter().enumerate().map(open).collect::<Result<_, String>>()?,
            clients: Mutex::new(clients),
            subnets,
        }))
    }))
}

impl<F: Protocol> HighAvailability<F> {
    fn of(&self, subnet: Option<SubnetId>) -> Option<&(Arc<Running<F>>, Arc<Settings>)> {
        self.all.get(if self.all.len() == 1 { 0 } else { *self.subnets.get(&subnet?)? })
    }

    fn filter(&self, context: &mut Context<'_, F>) -> Step<F> {
        let (client, kind) = (balance::client(&context.query), context.asks().kind.unwrap_or(context.query.kind()));
        let is_divided = balance::is_divided::<F>(kind);
        let Some((running, settings)) = self.of(context.subnet.map(|subnet| subnet.id)) else {
            return if is_divided { Step::Drop(DropReason::OutOfScope) } else { Step::Continue };
        };
        let is_secondarys = is_divided && settings.terms.mode == Mode::LoadBalancing && balance::is_secondarys(client);
        let scope = settings.name_of(if is_secondarys { Role::Secondary } else { Role::Primary });
        context.join(format!("HA_{}", scope.unwrap_or_default()));
        let (machine, now) = (&mut *running.relationship.machine.lock(), running.relationship.now());
        let is_served = if is_secondarys { machine.scopes.secondary } else { machine.scopes.primary };
        if !is_divided || is_served && machine.is_enabled(now) {
            return Step::Continue;
        }
        machine.overhear(client, balance::waited(&context.query), now);
        Step::Drop(DropReason::OutOfScope)
    }
}

impl<F: Protocol> Hook<F> for HighAvailability<F> {
    fn start(&self) {
        for (place, ((running, settings), clients)) in self.all.iter().zip(self.clients.lock().drain(..)).enumerate() {
            let relationship = &running.relationship;
            *relationship.subnets.lock() = self.subnets.iter().filter(|it| *it.1 == place).map(|it| *it.0).collect();
            relationship.adopt(settings.clone(), clients);
            running.task.get_or_init(|| tokio::spawn(relationship.clone().run()).abort_handle());
        }
    }

    fn receive(&self, context: &mut Context<'_, F>) -> Step<F> {
        if self.all.len() == 1 { self.filter(context) } else { Step::Continue }
    }

    fn subnet(&self, context: &mut Context<'_, F>) -> Step<F> {
        if self.all.len() > 1 { self.filter(context) } else { Step::Continue }
    }

    fn committed(&self, context: &mut Context<'_, F>) {
        // Unlike in Kea, a reused lease is sent too: its first update may be the very one that failed.
        let changes = context.changes().iter().filter(|change| change.act != Act::Offered);
        let leases =
            |removed| changes.clone().filter(|it| it.is_removed == removed).map(|it| it.lease.clone()).collect();
        let (update, client) =
            (Update { stored: leases(false), deleted: leases(true) }, balance::client(&context.query));
        if let Some((running, _)) = self.of(context.subnet.map(|subnet| subnet.id)).filter(|_| changes.count() > 0) {
            let (relationship, client) = (running.relationship.clone(), client.to_vec());
            context.hold(move || relationship.share(update, client));
        }
    }

    /// Once the two have parted, the other may have renewed its clients' leases, so their DNS records must stay.
    fn expired(&self, lease: &Lease<F>, _: bool) -> bool {
        let Some((running, settings)) = self.of(Some(lease.subnet)) else { return true };
        let client = if lease.client.id().is_empty() { lease.client.hardware() } else { lease.client.id() };
        let machine = running.relationship.machine.lock();
        let is_secondarys = settings.terms.mode == Mode::LoadBalancing && balance::is_secondarys(client);
        machine.state() != State::Terminated
            || if is_secondarys { machine.scopes.secondary } else { machine.scopes.primary }
    }

    fn declined(&self, lease: &Lease<F>) {
        if let Some((running, _)) = self.of(Some(lease.subnet)) {
            let update = Update { stored: vec![lease.clone()], deleted: Vec::new() };
            tokio::spawn(running.relationship.clone().share(update, Vec::new()));
        }
    }

    fn command(&self, name: &str, arguments: &Value) -> Option<Value> {
        let is_for_all = matches!(name.strip_prefix("ha-")?, "maintenance-start" | "maintenance-cancel");
        let named = arguments.get("server-name").filter(|_| !is_for_all);
        let is_chosen = |settings: &Settings| named.is_none_or(|name| settings.members().any(|it| *name == *it.name));
        let chosen: Vec<_> = self.all.iter().filter(|it| is_chosen(&it.1)).map(|it| &it.0.relationship).collect();
        if chosen.is_empty() || chosen.len() > 1 && !is_for_all {
            return Some(failure("\"server-name\" takes the name of one of the peers"));
        }
        let outcome =
            chosen.into_iter().try_fold(None, |_, relationship| relationship.command(name, arguments).transpose());
        outcome.unwrap_or_else(Some)
    }

    fn status(&self, status: &mut Value) {
        status["high-availability"] = self.all.iter().map(|(running, _)| running.relationship.status()).collect();
    }
}
