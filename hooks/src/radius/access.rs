//! Asks about a client that is not in the host cache, and makes a reservation of the answer.

use std::sync::Arc;

use data_encoding::HEXLOWER;
use nestor_dhcp_core::config::Subnet;
use nestor_dhcp_core::hex::{self, Colons};
use nestor_dhcp_core::hook::{Context, Draft, Step};
use nestor_dhcp_core::{Address, DropReason, Protocol, SubnetId};
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::Radius;
use super::client::Client;
use super::extras::Content;
use super::message::*;
use crate::host_cache::{Cached, GLOBAL, Key};
use crate::support::wire::{address4, address6, v4, v6};

pub struct Access<F: Protocol> {
    pub client: Arc<Client>,
    pub extras: Vec<(u8, Content<F>)>,
    pub pending: Arc<Semaphore>,
    pub follows_pool: bool,
    pub follows_address: bool,
}

/// What an Access-Accept had; `None` after an Access-Reject.
struct Verdict(Option<Attributes>);

/// The reservation for the packet, which a small cache may lose before it is looked up.
pub struct Found(pub Arc<Cached>);

/// No subnet has it.
const NO_SUBNET: SubnetId = SubnetId(u32::MAX);

/// In an entry's context: the subnet that the client was moved to, or -1 for none.
const ELSEWHERE: &str = "subnet-id";

fn negative(key: Key, context: Value) -> Cached {
    let host = json!({key.0.key(): Colons(&key.1).to_string(), "user-context": context});
    Cached { key, host, other_subnet: None, is_negative: true }
}

/// Whether the packet would select a subnet if there were no other.
fn is_selectable<F: Protocol>(context: &Context<'_, F>, subnet: &Subnet<F>, query: &Draft<F>) -> bool {
    let (datagram, header) = (context.query.datagram, &query.message.header);
    let links: Vec<u128> = match F::IS_V4 {
        true => [v4::GIADDR, v4::CIADDR].map(|at| address4(header, at).to_bits().into()).into(),
        false => query.relays.iter().rev().map(|relay| address6(&relay.header, v6::LINK).to_bits()).collect(),
    };
    let is_on_link = match links.into_iter().find(|link| *link != 0).map(F::Addr::from_u128) {
        Some(link) => subnet.relays.contains(&link) || subnet.prefix.contains(link),
        None => {
            subnet.interface.as_deref() == Some(datagram.interface)
                || datagram.interface_addresses.iter().any(|it| subnet.prefix.contains(*it))
        }
    };
    let is_named = subnet.interface_id.as_deref().is_some_and(|id| context.query.relay_option(-1, 18) == Some(id));
    (is_on_link || is_named) && subnet.guard.admits(|class| context.is_member(class))
}

impl<F: Protocol> Radius<F> {
    /// The attributes that are kept with a reservation.
    pub(super) fn kept(&self, entry: &Cached) -> Attributes {
        let read = |it: &Value| {
            let code = u8::try_from(it["type"].as_u64()?).ok()?;
            Some((
                code,
                it["data"]
                    .as_str()
                    .map_or_else(|| hex::decode(it["raw"].as_str()?), |text| self.dictionary.encode(code, text))?,
            ))
        };
        entry.host["user-context"]["radius"].as_array().into_iter().flatten().filter_map(read).collect()
    }

    pub(super) fn key(&self, id: &[u8], subnet: &Subnet<F>) -> Key {
        (self.naming.kind, id.into(), if subnet.parameters.reservations_global { GLOBAL } else { subnet.id })
    }

    fn text(&self, attributes: &Attributes, code: u8) -> Option<String> {
        self.dictionary.decode(code, find(attributes, code)?)
    }

    fn address(&self, attributes: &Attributes) -> Option<F::Addr> {
        self.text(attributes, if F::IS_V4 { FRAMED_IP_ADDRESS } else { FRAMED_IPV6_ADDRESS })?.parse().ok()
    }

    /// It reserves what fits `home`; with nothing to reserve, it only keeps the attributes.
    fn entry(&self, key: Key, attributes: &Attributes, home: &Subnet<F>) -> Cached {
        let show = |(code, value): &(u8, Vec<u8>)| {
            let (key, text) = self
                .dictionary
                .decode(*code, value)
                .map_or_else(|| ("raw", HEXLOWER.encode(value)), |text| ("data", text));
            let mut shown = json!({"type": code, key: text});
            self.dictionary.name(*code).inspect(|name| shown["name"] = (*name).into());
            shown
        };
        let mut entry = negative(key, json!({"radius": attributes.iter().map(show).collect::<Value>()}));
        let address = self.address(attributes).filter(|it| entry.key.2 == GLOBAL || home.prefix.contains(*it));
        let address = address.map(|it| {
            if F::IS_V4 { ("ip-address", json!(it.to_string())) } else { ("ip-addresses", json!([it.to_string()])) }
        });
        let prefix =
            self.text(attributes, DELEGATED_IPV6_PREFIX).filter(|_| !F::IS_V4).map(|it| ("prefixes", json!([it])));
        for (key, value) in address.into_iter().chain(prefix) {
            (entry.host[key], entry.is_negative) = (value, false);
        }
        entry
    }

    /// Caches a verdict, and gives the client's subnet and its entry there.
    fn settle(
        &self,
        access: &Access<F>,
        context: &Context<'_, F>,
        key: Key,
        verdict: &Verdict,
    ) -> Option<(SubnetId, Arc<Cached>)> {
        let found = verdict.0.as_ref().and_then(|attributes| {
            let home = self.reselect(access, context, attributes)?;
            Some((home.id, Arc::new(self.entry(self.key(&key.1, home), attributes, home))))
        });
        let mut cache = self.cache.write();
        if found.as_ref().is_none_or(|found| found.1.key != key) {
            let elsewhere = found.as_ref().map_or(-1, |found| i64::from(found.0.0));
            cache.insert(negative(key, json!({ELSEWHERE: elsewhere})).into());
        }
        found.inspect(|found| _ = cache.insert(found.1.clone()))
    }

    /// The same from the cache, or `None` if the servers must be asked.
    fn recall(
        &self,
        access: &Access<F>,
        context: &Context<'_, F>,
        key: &Key,
    ) -> Option<Option<(SubnetId, Arc<Cached>)>> {
        let entry = self.cache.read().get(key)?;
        let Some(elsewhere) = entry.host["user-context"][ELSEWHERE].as_i64() else {
            // A global entry stands for the client in whichever subnet its attributes lead to.
            let home =
                if key.2 == GLOBAL { self.reselect(access, context, &self.kept(&entry)) } else { context.subnet };
            return Some(home.map(|home| (home.id, entry)));
        };
        let Ok(id) = elsewhere.try_into().map(SubnetId) else { return Some(None) };
        let home = context.snapshot.config().subnets.by_id(id)?;
        self.cache.read().get(&self.key(&key.1, home)).map(|entry| Some((id, entry)))
    }

    /// The subnet that the attributes lead to, if any does.
    fn reselect<'a>(
        &self,
        access: &Access<F>,
        context: &Context<'a, F>,
        attributes: &Attributes,
    ) -> Option<&'a Subnet<F>> {
        let (selected, config, draft) = (context.subnet?, context.snapshot.config(), context.query.draft());
        let others = config.subnets.iter().filter(|it| is_selectable(context, it, &draft));
        let mut candidates = [selected].into_iter().chain(others);
        if let Some(name) = self.text(attributes, FRAMED_POOL).filter(|_| access.follows_pool) {
            let class = config.classes.id(name);
            let fits = |subnet: &&Subnet<F>| {
                subnet.pools.iter().chain(&subnet.pd_pools).any(|pool| pool.guard.admits(|it| Some(it) == class))
            };
            let found = candidates.clone().find(fits);
            if found.is_none_or(|subnet| subnet.id != selected.id) {
                return found;
            }
        }
        let address = self.address(attributes).filter(|_| access.follows_address);
        candidates.find(|subnet| address.is_none_or(|address| subnet.prefix.contains(address)))
    }

    pub(super) fn authorize(&self, access: &Access<F>, context: &mut Context<'_, F>) -> Step<F> {
        let own = context.asks().client_id.clone().filter(|_| self.is_by_client_id());
        let id = own.or_else(|| context.identifier(self.naming.kind).map(<[u8]>::to_vec));
        let (Some(subnet), Some(id)) = (context.subnet, id) else {
            // A client that cannot be asked about counts as rejected.
            context.asks().subnet = context.subnet.map(|_| NO_SUBNET).or(context.asks().subnet);
            return Step::Continue;
        };
        let key = self.key(&id, subnet);
        let found = match context.note::<Verdict>() {
            Some(verdict) => Some(self.settle(access, context, key, verdict)),
            None => self.recall(access, context, &key),
        };
        let Some(found) = found else { return self.ask(access, context, &id, subnet.id) };
        // A client that is rejected has no subnet.
        context.asks().subnet = Some(found.as_ref().map_or(NO_SUBNET, |found| found.0));
        if let Some((_, entry)) = found {
            self.text(&self.kept(&entry), FRAMED_POOL).into_iter().for_each(|class| context.join(class));
            context.keep(Found(entry));
        }
        Step::Continue
    }

    fn ask(&self, access: &Access<F>, context: &mut Context<'_, F>, id: &[u8], subnet: SubnetId) -> Step<F> {
        let Ok(place) = access.pending.clone().try_acquire_owned() else { return Step::Drop(DropReason::ParkingFull) };
        let mut attributes = self.naming.attributes((self.naming.kind, id), context.query.hardware().0, subnet);
        attributes.retain(|own| access.extras.iter().all(|extra| extra.0 != own.0));
        attributes.extend(access.extras.iter().map(|(code, content)| match content {
            Content::Computed(expression) => (*code, context.text(expression)),
            Content::Bytes(bytes) => (*code, bytes.clone()),
        }));
        let client = access.client.clone();
        context.wait(async move {
            let (response, _place) = (client.ask(ACCESS_REQUEST, attributes).await?, place);
            matches!(response.code, ACCESS_ACCEPT | ACCESS_REJECT)
                .then(|| Verdict((response.code == ACCESS_ACCEPT).then_some(response.attributes)))
        })
    }
}
