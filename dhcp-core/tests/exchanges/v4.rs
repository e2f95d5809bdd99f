//! DHCPv4.

use std::net::Ipv4Addr;

use nestor_dhcp_core::{Datagram, Destination, DropReason, LeaseState, V4};
use serde_json::{Value, json};

use crate::bench::Bench;

pub const DISCOVER: u8 = 1;
pub const REQUEST: u8 = 3;
const DECLINE: u8 = 4;
pub const ACK: u8 = 5;
const NAK: u8 = 6;
pub const RELEASE: u8 = 7;
const INFORM: u8 = 8;
const SERVER: Ipv4Addr = host(1);

pub const fn host(last: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, last)
}

pub fn config() -> Value {
    json!({"valid-lifetime": 1000, "subnet4": [
        {"id": 1, "subnet": "192.0.2.0/24", "pools": [{"pool": "192.0.2.10 - 192.0.2.12"}],
         "option-data": [{"name": "routers", "data": "192.0.2.1"}]},
        {"id": 2, "subnet": "198.51.100.0/24", "pools": [{"pool": "198.51.100.10 - 198.51.100.12"}]},
    ]})
}

#[derive(Clone)]
pub struct Query(pub Vec<u8>);

impl Query {
    pub fn new(kind: u8, client: u8) -> Self {
        Self::bare(client).option(53, &[kind])
    }

    fn bare(client: u8) -> Self {
        Self(vec![0; 240])
            .at(0, &[1, 1, 6, 0, 9, 9, 9, client])
            .at(28, &[2, 0, 0, 0, 0, client])
            .at(236, &[99, 130, 83, 99])
    }

    pub fn selecting(client: u8, address: Ipv4Addr) -> Self {
        Self::new(REQUEST, client).wants(address).option(54, &SERVER.octets())
    }

    pub fn at(mut self, offset: usize, bytes: &[u8]) -> Self {
        self.0[offset..][..bytes.len()].copy_from_slice(bytes);
        self
    }

    fn raw(mut self, bytes: &[u8]) -> Self {
        self.0.extend(bytes);
        self
    }

    pub fn option(self, code: u8, data: &[u8]) -> Self {
        self.raw(&[code, data.len() as u8]).raw(data)
    }

    pub fn wants(self, address: Ipv4Addr) -> Self {
        self.option(50, &address.octets())
    }

    pub fn has(self, address: Ipv4Addr) -> Self {
        self.at(12, &address.octets())
    }

    fn relayed(self) -> Self {
        self.at(24, &[198, 51, 100, 1])
    }
}

pub struct Reply {
    pub bytes: Vec<u8>,
    to: Destination<V4>,
}

impl Reply {
    fn options(&self) -> Vec<(u8, &[u8])> {
        let (mut options, mut rest) = (Vec::new(), &self.bytes[240..]);
        while let [code @ 0..=254, length, tail @ ..] = rest {
            let data;
            (data, rest) = tail.split_at(usize::from(*length));
            options.push((*code, data));
        }
        options
    }

    fn option(&self, code: u8) -> Option<&[u8]> {
        self.options().into_iter().find(|option| option.0 == code).map(|option| option.1)
    }

    pub fn kind(&self) -> u8 {
        self.option(53).unwrap()[0]
    }

    pub fn address(&self) -> Ipv4Addr {
        <[u8; 4]>::try_from(&self.bytes[16..20]).unwrap().into()
    }

    pub fn lifetime(&self) -> u32 {
        u32::from_be_bytes(self.option(51).unwrap().try_into().unwrap())
    }
}

impl Bench<V4> {
    pub fn deliver(&mut self, query: &Query, destination: Ipv4Addr) -> Result<Option<Reply>, DropReason> {
        let (payload, source) = (&query.0, Ipv4Addr::UNSPECIFIED);
        let datagram = Datagram {
            payload,
            source,
            source_port: 68,
            destination,
            interface: "eth0",
            interface_addresses: &[SERVER],
        };
        Ok(self.handle(&datagram)?.map(|(bytes, to)| Reply { bytes, to }))
    }

    pub fn broadcast(&mut self, query: Query) -> Result<Option<Reply>, DropReason> {
        self.deliver(&query.raw(&[255]), Ipv4Addr::BROADCAST)
    }

    pub fn ask(&mut self, query: Query) -> Reply {
        self.broadcast(query).unwrap().unwrap()
    }

    fn dropped(&mut self, query: Query) -> Option<DropReason> {
        self.broadcast(query).err()
    }

    pub fn lease(&mut self, client: u8) -> Ipv4Addr {
        let offered = self.ask(Query::new(DISCOVER, client)).address();
        assert_eq!(self.ask(Query::selecting(client, offered)).kind(), ACK);
        offered
    }
}

fn bench() -> Bench<V4> {
    Bench::new(&config(), ())
}

#[test]
fn offer_stores_nothing_and_its_request_is_stored() {
    let mut bench = bench();
    let offer = bench.ask(Query::new(DISCOVER, 1));
    assert_eq!((offer.options()[0], offer.address(), offer.lifetime()), ((53, &[2][..]), host(10), 1000));
    assert_eq!((offer.option(1), offer.option(3)), (Some(&[255, 255, 255, 0][..]), Some(&[192, 0, 2, 1][..])));
    assert_eq!((offer.option(58), offer.bytes.len() >= 300), (None, true));
    assert!(bench.stored.is_empty());
    assert_eq!(bench.ask(Query::selecting(1, host(10))).kind(), ACK);
    assert_eq!(bench.stored[&host(10)].client.hardware(), [2, 0, 0, 0, 0, 1]);
}

#[test]
fn reply_goes_to_the_hardware_address_unless_the_broadcast_flag_is_set() {
    let to = bench().ask(Query::new(DISCOVER, 1)).to;
    assert_eq!((to.address, to.port, to.hardware), (host(10), 68, Some([2, 0, 0, 0, 0, 1])));
    let to = bench().ask(Query::new(DISCOVER, 1).at(10, &[0x80])).to;
    assert_eq!((to.address, to.hardware), (Ipv4Addr::BROADCAST, None));
}

#[test]
fn selecting_another_server_or_a_taken_address_gets_no_lease() {
    let mut bench = bench();
    let taken = bench.lease(1);
    let elsewhere = Query::new(REQUEST, 2).wants(host(11)).option(54, &host(2).octets());
    assert_eq!(bench.dropped(elsewhere), Some(DropReason::OtherServer));
    assert_eq!(bench.ask(Query::selecting(2, taken)).kind(), NAK);
    assert_eq!(bench.stored.len(), 1);
}

#[test]
fn rebooting_client_is_confirmed_corrected_or_ignored() {
    let mut bench = bench();
    let own = bench.lease(1);
    assert_eq!(bench.ask(Query::new(REQUEST, 1).wants(own)).kind(), ACK);
    assert_eq!(bench.ask(Query::new(REQUEST, 1).wants(host(12))).kind(), NAK);
    assert_eq!(bench.dropped(Query::new(REQUEST, 2).wants(host(12))), Some(DropReason::UnknownLease));
    let mut authoritative = config();
    authoritative["authoritative"] = true.into();
    bench.reconfigure(&authoritative);
    assert_eq!(bench.ask(Query::new(REQUEST, 2).wants(host(12))).kind(), NAK);
}

#[test]
fn renewing_and_rebinding_extend_the_lease() {
    let mut bench = bench();
    let own = bench.lease(1);
    for destination in [SERVER, Ipv4Addr::BROADCAST] {
        bench.wait(900);
        let ack = bench.deliver(&Query::new(REQUEST, 1).has(own), destination).unwrap().unwrap();
        assert_eq!((ack.kind(), ack.lifetime(), ack.to.address), (ACK, 1000, own));
        assert_eq!(bench.stored[&own].last_seen.0, bench.now);
    }
}

#[test]
fn early_renewal_is_answered_from_the_cache() {
    let mut bench = bench();
    let own = bench.lease(1);
    bench.wait(100);
    assert_eq!(bench.ask(Query::new(REQUEST, 1).has(own)).lifetime(), 900);
    assert_eq!(bench.stored[&own].last_seen.0, bench.now - 100);
}

#[test]
fn only_its_holder_releases_an_address_and_gets_it_back() {
    let mut bench = bench();
    let own = bench.lease(1);
    assert_eq!(bench.dropped(Query::new(RELEASE, 2).has(own)), Some(DropReason::UnknownLease));
    assert!(bench.broadcast(Query::new(RELEASE, 1).has(own)).unwrap().is_none());
    assert_eq!(bench.statistic("subnet[1].assigned-addresses"), 0);
    assert_eq!(bench.lease(1), own);
}

#[test]
fn declined_address_rests_until_its_probation_ends() {
    let mut bench = bench();
    let bad = bench.lease(1);
    bench.broadcast(Query::new(DECLINE, 1).wants(bad).option(54, &SERVER.octets())).unwrap();
    assert_eq!((bench.stored[&bad].state, bench.statistic("declined-addresses")), (LeaseState::Declined, 1));
    assert_eq!([bench.lease(1), bench.lease(2)], [host(11), host(12)]);
    assert_eq!(bench.dropped(Query::new(DISCOVER, 3)), Some(DropReason::NoAddress));
    bench.wait(86_401);
    assert_eq!(bench.ask(Query::new(DISCOVER, 3).wants(bad)).address(), bad);
}

#[test]
fn inform_gets_options_and_no_lease() {
    let mut bench = bench();
    let ack = bench.ask(Query::new(INFORM, 1).has(host(77)));
    assert_eq!((ack.kind(), ack.to.address, ack.option(51)), (ACK, host(77), None));
    assert_eq!((ack.address(), ack.option(3)), (Ipv4Addr::UNSPECIFIED, Some(&[192, 0, 2, 1][..])));
    assert!(bench.stored.is_empty());
}

#[test]
fn expired_lease_is_reclaimed_remembered_and_then_forgotten() {
    let mut bench = bench();
    let own = bench.lease(1);
    bench.wait(999);
    assert_eq!(bench.stored[&own].state, LeaseState::Assigned);
    bench.wait(2);
    assert_eq!((bench.stored[&own].state, bench.statistic("reclaimed-leases")), (LeaseState::Reclaimed, 1));
    assert_eq!(bench.ask(Query::new(DISCOVER, 1)).address(), own);
    bench.wait(3601);
    assert!(bench.stored.is_empty());
}

#[test]
fn relay_selects_the_subnet_and_gets_its_option_back_last_on_port_67() {
    let (mut bench, far) = (bench(), Ipv4Addr::new(198, 51, 100, 10));
    let circuit = [1, 3, b'a', 0, 255];
    for (query, kind) in
        [(Query::new(DISCOVER, 1), 2), (Query::selecting(1, far), ACK), (Query::selecting(2, far), NAK)]
    {
        let reply = bench.deliver(&query.relayed().option(82, &circuit), SERVER).unwrap().unwrap();
        assert_eq!((reply.kind(), reply.options().pop()), (kind, Some((82, &circuit[..]))));
        assert_eq!((reply.to.address, reply.to.port), (Ipv4Addr::new(198, 51, 100, 1), 67));
    }
}

#[test]
fn reservation_moves_its_owner_and_evicts_nobody() {
    let mut bench = bench();
    let (first, second) = (bench.lease(1), bench.lease(2));
    let mut reserving = config();
    reserving["subnet4"][0]["reservations"] =
        json!([{"hw-address": "02:00:00:00:00:01", "ip-address": second.to_string()}]);
    bench.reconfigure(&reserving);
    assert_eq!(bench.ask(Query::new(REQUEST, 1).has(first)).kind(), ACK);
    assert_eq!(bench.ask(Query::new(REQUEST, 2).has(second)).kind(), NAK);
    assert_eq!(bench.lease(2), host(12));
    assert_eq!(bench.ask(Query::new(REQUEST, 1).has(first)).kind(), NAK);
    assert_eq!(bench.lease(1), second);
}

#[test]
fn leases_follow_a_subnet_whose_id_changes() {
    let mut bench = bench();
    let own = bench.lease(1);
    let mut renumbered = config();
    renumbered["subnet4"][0]["id"] = 9.into();
    bench.reconfigure(&renumbered);
    assert_eq!((bench.stored[&own].subnet.0, bench.statistic("subnet[9].assigned-addresses")), (9, 1));
    assert_eq!(bench.ask(Query::new(REQUEST, 1).has(own)).kind(), ACK);
}

#[test]
fn renewal_without_client_id_keeps_the_lease() {
    let mut bench = bench();
    bench.ask(Query::selecting(1, host(11)).option(61, b"\0one"));
    assert_eq!(bench.ask(Query::selecting(1, host(11)).option(61, b"\0two")).kind(), NAK);
    assert_eq!(bench.ask(Query::new(REQUEST, 1).has(host(11))).kind(), ACK);
    assert_eq!(bench.stored.len(), 1);
}

#[test]
fn infiniband_clients_are_told_apart_by_client_id_and_a_long_address_is_dropped() {
    let mut bench = bench();
    for (id, address) in [(b"\xffa", host(10)), (b"\xffb", host(11))] {
        assert_eq!(bench.ask(Query::selecting(0, address).at(1, &[32, 0]).option(61, id)).kind(), ACK);
    }
    assert_eq!(bench.stored.len(), 2);
    assert_eq!(bench.dropped(Query::new(DISCOVER, 1).at(2, &[17])), Some(DropReason::Malformed));
    assert_eq!(bench.statistic("pkt4-receive-drop"), 1);
}

#[test]
fn padding_filler_and_bad_options_do_not_stop_a_client_being_served() {
    let mut bench = bench();
    let odd =
        Query::bare(1).raw(&[0, 0]).option(60, &[]).option(81, &[]).raw(&[0]).option(53, &[DISCOVER]).raw(&[255; 9]);
    assert_eq!(bench.ask(odd).address(), host(10));
    assert!(bench.statistic("pkt4-ignored-options") > 0);
}

#[test]
fn split_and_overloaded_name_is_joined_and_sanitised() {
    let mut bench = bench();
    bench.ask(Query::selecting(1, host(10)).option(12, b"a,b").option(52, &[1]).at(108, b"\x0c\x03\nc\0\xff"));
    assert_eq!(bench.stored[&host(10)].client.hostname(), "abc");
}

#[test]
fn class_guards_a_pool_and_sets_the_boot_file() {
    let mut classed = config();
    classed["client-classes"] = json!([{"name": "ipxe", "test": "option[77].hex == 'iPXE'", "boot-file-name": "menu"}]);
    classed["subnet4"][0]["pools"] =
        json!([{"pool": "192.0.2.50/32", "client-classes": ["ipxe"]}, {"pool": "192.0.2.60/32"}]);
    let mut bench = Bench::<V4>::new(&classed, ());
    let member = bench.ask(Query::new(DISCOVER, 1).option(77, b"iPXE"));
    assert_eq!((member.address(), &member.bytes[108..113]), (host(50), &b"menu\0"[..]));
    let other = bench.ask(Query::new(DISCOVER, 2));
    assert_eq!((other.address(), other.bytes[108]), (host(60), 0));
}

#[test]
fn full_subnet_overflows_into_its_shared_network() {
    let mut bench = Bench::<V4>::new(&json!({"shared-networks": [{"name": "n", "subnet4": config()["subnet4"]}]}), ());
    let addresses = [1, 2, 3, 4].map(|client| bench.lease(client));
    assert_eq!(addresses[2..], [host(12), Ipv4Addr::new(198, 51, 100, 10)]);
}
