//! DHCPv6 leasequery (RFC 5007) and its bulk form (RFC 5460).

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::net::Ipv6Addr;
use std::sync::Arc;

use nestor_dhcp_core::hook::{Draft, Environment, Layer, Watcher};
use nestor_dhcp_core::lease::noted_relay_ids;
use nestor_dhcp_core::{Lease, LeaseKind, SubnetId, V6, Watch, hex};
use parking_lot::Mutex;
use serde_json::Value;

use super::{Dialect, Inquiry};
use crate::support::wire::address6;
use crate::support::wire::v6::{
    CLIENT_ID, IA_ADDRESS, IA_PREFIX, RELAY_FORWARD, RELAY_ID, RELAY_REPLY, REMOTE_ID, SERVER_ID, STATUS,
};
use crate::support::{KEAS, note_in};

const REPLY: u8 = 15;
const DONE: u8 = 16;
const DATA: u8 = 17;

const QUERY: u16 = 44;
const CLIENT_DATA: u16 = 45;
const LAST_TRANSACTION: u16 = 46;
const RELAY_DATA: u16 = 47;
const CLIENT_LINK: u16 = 48;

const BY_ADDRESS: u8 = 1;
const BY_CLIENT: u8 = 2;
const BY_RELAY: u8 = 3;
const BY_LINK: u8 = 4;
const BY_REMOTE: u8 = 5;

const UNKNOWN_TYPE: u16 = 7;
const MALFORMED: u16 = 8;
const NOT_CONFIGURED: u16 = 9;

/// The addresses of each DUID, whatever their IAIDs, by a hash of the DUID.
#[derive(Default)]
pub struct ByDuid(RandomState, Mutex<BTreeSet<(u64, Ipv6Addr)>>);

impl Watcher<V6> for ByDuid {
    fn replace(&self, old: Option<&Lease<V6>>, new: Option<&Lease<V6>>) {
        let [old, new] = [old, new].map(|lease| lease.map(|it| (self.0.hash_one(it.client.id()), it.address)));
        if old != new {
            let mut all = self.1.lock();
            old.inspect(|old| _ = all.remove(old));
            all.extend(new);
        }
    }
}

type Query<'a> = Inquiry<'a, V6>;
type Leases<'a> = Box<dyn Iterator<Item = Lease<V6>> + 'a>;
type Status = (u16, &'static str);

impl Query<'_> {
    /// `None` unless the query is a sound one for this server.
    fn question(&self) -> Option<Layer> {
        let (message, own) = (&self.query.message, self.snapshot.identity().as_bytes());
        let is_sound = message.header[0] == V6::QUERY
            && message.get(CLIENT_ID).is_some()
            && message.get(SERVER_ID).is_none_or(|id| id == own);
        Some(Layer::parse::<V6>(message.get(QUERY)?, 17)).filter(|question| is_sound && question.header.len() == 17)
    }

    fn by_address(&self, address: Ipv6Addr) -> Result<Leases<'_>, Status> {
        let (server, subnets) = (&self.desk.server, &self.snapshot.config().subnets);
        let delegated = |length: &u8| {
            let start = Ipv6Addr::from_bits(address.to_bits() >> (128 - length) << (128 - length));
            server.lease(start).filter(|lease| lease.kind == LeaseKind::Prefix && lease.prefix().contains(address))
        };
        let own = server.lease(address).filter(|lease| lease.kind == LeaseKind::Address);
        match own.or_else(|| self.desk.lengths.iter().find_map(delegated)) {
            Some(lease) if self.is_active(&lease) => Ok(Box::new([lease].into_iter())),
            Some(_) => Err((0, "inactive lease exists")),
            None if subnets.iter().any(|it| it.pool_of(address).or(it.pd_pool_of(address)).is_some()) => {
                Err((0, "no active lease"))
            }
            None => Err((NOT_CONFIGURED, "address not in a configured pool")),
        }
    }

    fn search<'a>(&'a self, question: &'a Layer, is_bulk: bool) -> Result<Leases<'a>, Status> {
        let (kind, link) = (question.header[0], address6(&question.header, 1));
        let need = |code| question.get(code).ok_or((MALFORMED, "the query lacks the option that its type needs"));
        let noted = |side: usize, id: &'a [u8]| {
            move |it: &Lease<V6>| noted_relay_ids(it.client.user_context())[side].iter().any(|it| it == id)
        };
        let leases: Leases<'a> = match kind {
            BY_ADDRESS => return self.by_address(address6(need(IA_ADDRESS)?, 0)),
            BY_CLIENT => {
                let (duid, ByDuid(hasher, all)) = (need(CLIENT_ID)?, &*self.desk.index.0);
                let hash = hasher.hash_one(duid);
                let addresses: Vec<_> =
                    all.lock().range((hash, Ipv6Addr::UNSPECIFIED)..=(hash, u128::MAX.into())).map(|it| it.1).collect();
                let leases = addresses.into_iter().filter_map(|address| self.desk.server.lease(address));
                Box::new(leases.filter(move |lease| lease.client.id() == duid && self.is_active(lease)))
            }
            BY_REMOTE if is_bulk => Box::new(self.all_active().filter(noted(0, need(REMOTE_ID)?))),
            BY_RELAY if is_bulk => Box::new(self.all_active().filter(noted(1, need(RELAY_ID)?))),
            BY_LINK if is_bulk && link.is_unspecified() => return Err((MALFORMED, "the query lacks a link address")),
            BY_LINK if is_bulk => Box::new(self.all_active()),
            _ => return Err((UNKNOWN_TYPE, "unknown query-type")),
        };
        let subnets: Vec<SubnetId> = self.snapshot.config().subnets.by_address(link).map(|subnet| subnet.id).collect();
        if !link.is_unspecified() && subnets.is_empty() {
            return Err((NOT_CONFIGURED, "not a configured link"));
        }
        Ok(Box::new(leases.filter(move |lease| link.is_unspecified() || subnets.contains(&lease.subnet))))
    }

    /// Only a first message names the two sides.
    fn blank(&self, kind: u8, status: Option<Status>) -> Draft<V6> {
        let mut answer = self.query.clone();
        answer.relays.iter_mut().for_each(|relay| relay.header[0] = RELAY_REPLY);
        answer.relays.iter_mut().for_each(|relay| relay.options.retain(|option| option.0 == 18));
        answer.message.header[0] = kind;
        answer.message.options.retain(|option| kind == REPLY && option.0 == CLIENT_ID);
        answer.message.options.extend((kind == REPLY).then(|| (SERVER_ID, self.snapshot.identity().as_bytes().into())));
        answer
            .message
            .options
            .extend(status.map(|(code, text)| (STATUS, [&code.to_be_bytes(), text.as_bytes()].concat())));
        answer
    }

    /// `leases` are one client's, newest first. Kea has the relays' data in one place over UDP and in another over TCP.
    fn describe(&self, leases: &[Lease<V6>], is_bulk: bool, message: &mut Layer) {
        let (newest, mut data) = (&leases[0], Layer::default());
        data.set(CLIENT_ID, newest.client.id());
        data.set(LAST_TRANSACTION, self.age(newest).to_be_bytes());
        data.options.extend(leases.iter().map(|lease| {
            let times = [lease.preferred_lifetime, lease.valid_lifetime].map(|time| self.left(lease, time.0));
            match lease.kind {
                LeaseKind::Prefix => {
                    (IA_PREFIX, [times.as_flattened(), &[lease.prefix_length], &lease.address.octets()].concat())
                }
                _ => (IA_ADDRESS, [&lease.address.octets(), times.as_flattened()].concat()),
            }
        }));
        if is_bulk { &mut data } else { &mut *message }
            .options
            .extend(relay_data(newest).map(|relays| (RELAY_DATA, relays)));
        message.set(CLIENT_DATA, data.encode::<V6>());
    }
}

/// The relays' messages that the lease was last asked for through, with the client's own left out.
fn relay_data(lease: &Lease<V6>) -> Option<Vec<u8>> {
    let notes = note_in(lease.client.user_context(), [KEAS, "relay-info"]);
    let address = |note: &Value, key: &str| Some(note[key].as_str()?.parse::<Ipv6Addr>().ok()?.octets());
    let nested = notes.as_array()?.iter().try_rfold(Vec::new(), |inner, note| {
        let mut relay = Layer::parse::<V6>(&note["options"].as_str().and_then(hex::decode).unwrap_or_default(), 0);
        relay.header =
            [&[RELAY_FORWARD, note["hop"].as_u64()? as u8][..], &address(note, "link")?, &address(note, "peer")?]
                .concat();
        let carried =
            Layer { header: relay.encode::<V6>(), options: Vec::from_iter((!inner.is_empty()).then_some((9, inner))) };
        Some(carried.encode::<V6>())
    })?;
    Some([&address(&notes[0], "peer")?[..], &nested].concat())
}

impl Dialect for V6 {
    const QUERY: u8 = 14;
    const STATISTICS: &[(u8, &str)] =
        &[(Self::QUERY, "pkt6-lease-query-received"), (REPLY, "pkt6-lease-query-reply-sent")];
    type Index = (Arc<ByDuid>, Watch<V6>);

    fn index(environment: &Environment<Self>) -> Result<Arc<Self::Index>, String> {
        let index = Arc::<ByDuid>::default();
        environment.keep("", || Ok(Arc::new((index.clone(), environment.server.watch(index)))))
    }

    fn requester(_: &Draft<Self>, source: Ipv6Addr) -> Ipv6Addr {
        source
    }

    fn answer(it: &Query<'_>) -> Option<(u8, Draft<Self>)> {
        let question = it.question()?;
        let mut leases: Vec<_> = match it.search(&question, false) {
            Ok(leases) => leases.collect(),
            Err(status) => return Some((REPLY, it.blank(REPLY, Some(status)))),
        };
        leases.sort_by_key(|lease| std::cmp::Reverse(lease.last_seen));
        let subnets = leases.iter().filter_map(|lease| it.snapshot.config().subnets.by_id(lease.subnet));
        let links: BTreeSet<_> = subnets.map(|subnet| subnet.prefix.first().octets()).collect();
        let mut answer =
            it.blank(REPLY, Some((0, if leases.is_empty() { "no active leases" } else { "active lease(s) found" })));
        if links.len() > 1 {
            answer.message.set(CLIENT_LINK, links.into_iter().flatten().collect::<Vec<_>>());
        } else if !leases.is_empty() {
            it.describe(&leases, false, &mut answer.message);
        }
        Some((REPLY, answer))
    }

    fn answer_in_bulk(it: &Query<'_>, send: &mut dyn FnMut(Draft<Self>) -> Option<()>) -> Option<()> {
        let question = it.question()?;
        let mut leases = match it.search(&question, true) {
            Ok(leases) => leases.peekable(),
            Err(status) => return send(it.blank(REPLY, Some(status))),
        };
        if leases.peek().is_none() {
            return send(it.blank(REPLY, Some((0, "no active leases"))));
        }
        for (place, lease) in leases.enumerate() {
            let mut answer =
                if place == 0 { it.blank(REPLY, Some((0, "active lease(s) found"))) } else { it.blank(DATA, None) };
            it.describe(&[lease], true, &mut answer.message);
            send(answer)?;
        }
        send(it.blank(DONE, None))
    }
}
