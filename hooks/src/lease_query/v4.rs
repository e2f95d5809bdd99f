//! DHCPv4 leasequery (RFC 4388) and its bulk form (RFC 6926).

use std::net::Ipv4Addr;
use std::sync::Arc;

use nestor_dhcp_core::hook::{Draft, Environment, Layer};
use nestor_dhcp_core::lease::{noted_agent_options, noted_relay_ids};
use nestor_dhcp_core::{Lease, Lifetime, V4};

use super::{Dialect, Inquiry};
use crate::support::wire::v4::{
    AGENT, CHADDR, CIADDR, CLIENT_ID, GIADDR, LEASE_TIME, MESSAGE_TYPE, SERVER_ID, SIADDR, TIMERS, YIADDR,
};
use crate::support::wire::{address4, bytes_at};

const UNASSIGNED: u8 = 11;
const UNKNOWN: u8 = 12;
const ACTIVE: u8 = 13;
const BULK_QUERY: u8 = 14;
const DONE: u8 = 15;

const LAST_TRANSACTION: u16 = 91;
const ASSOCIATED: u16 = 92;
const STATUS: u16 = 151;
const BASE_TIME: u16 = 152;
const START_TIME: u16 = 154;
const END_TIME: u16 = 155;
const VPN: u16 = 221;

const MALFORMED: u8 = 3;
const NOT_ALLOWED: u8 = 4;

type Query<'a> = Inquiry<'a, V4>;

impl Query<'_> {
    fn hardware(&self) -> Option<&[u8]> {
        let header = &self.query.message.header;
        Some(&header[CHADDR..][..usize::from(header[2]).min(16)])
            .filter(|address| address.iter().any(|byte| *byte != 0))
    }

    fn blank(&self, kind: u8) -> Draft<V4> {
        let (mut answer, asked) = (Draft::parse(&[]), &self.query.message.header);
        let header = &mut answer.message.header;
        header[..3].copy_from_slice(&[2, asked[1], asked[2]]);
        for range in [4..8, CIADDR..YIADDR, GIADDR..CHADDR + 16, 236..240] {
            header[range.clone()].copy_from_slice(&asked[range]);
        }
        answer.message.set(MESSAGE_TYPE, [kind]);
        answer.message.set(SERVER_ID, self.local.octets());
        answer
    }

    fn active(&self, lease: &Lease<V4>) -> Draft<V4> {
        let (mut answer, hardware) =
            (self.blank(ACTIVE), &lease.client.hardware()[..lease.client.hardware().len().min(16)]);
        let message = &mut answer.message;
        message.header[1..3].copy_from_slice(&[lease.hardware_type as u8, hardware.len() as u8]);
        message.header[CIADDR..YIADDR].copy_from_slice(&lease.address.octets());
        message.header[CHADDR..][..16].fill(0);
        message.header[CHADDR..][..hardware.len()].copy_from_slice(hardware);
        message.options.extend(Some((CLIENT_ID, lease.client.id().to_vec())).filter(|option| !option.1.is_empty()));
        message.set(LAST_TRANSACTION, self.age(lease).to_be_bytes());
        message.set(LEASE_TIME, self.left(lease, lease.valid_lifetime.0));
        if let Some(subnet) = self.snapshot.subnet_of(lease).filter(|_| lease.valid_lifetime != Lifetime::INFINITE) {
            let timers = subnet
                .renewal_times(subnet.own_timers(subnet.pool_of(lease.address), lease.address), lease.valid_lifetime);
            for (code, timer) in TIMERS
                .into_iter()
                .zip(timers)
                .filter(|it| (self.age(lease) + 1..lease.valid_lifetime.0).contains(&it.1.0))
            {
                message.set(code, self.left(lease, timer.0));
            }
        }
        message.options.extend(noted_agent_options(lease.client.user_context()).map(|options| (AGENT, options)));
        answer
    }

    /// The active leases of the client that is named, oldest first.
    fn of_client(&self) -> Vec<Lease<V4>> {
        let (server, id) = (&self.desk.server, self.query.message.get(CLIENT_ID));
        let mut leases = id.map_or_else(
            || server.leases_by_hardware(self.hardware().unwrap_or_default()),
            |id| server.leases_by_id(id, 0),
        );
        leases.retain(|lease| self.is_active(lease));
        leases.sort_by_key(|lease| lease.last_seen);
        leases
    }

    /// The leases that a bulk query asks for, or the status that refuses it.
    fn in_bulk(&self) -> Result<Box<dyn Iterator<Item = Lease<V4>> + '_>, (u8, &'static str)> {
        let message = &self.query.message;
        let agent = Layer::parse::<V4>(message.get(AGENT).unwrap_or_default(), 0);
        let ids = [2, 12].map(|code| agent.get(code).map(<[u8]>::to_vec));
        let [start, end] =
            [START_TIME, END_TIME].map(|code| message.get(code).map(|time| u32::from_be_bytes(bytes_at(time, 0))));
        let by_client = usize::from(self.hardware().is_some()) + usize::from(message.get(CLIENT_ID).is_some());
        if [CIADDR, YIADDR, SIADDR].into_iter().any(|at| !address4(&message.header, at).is_unspecified()) {
            return Err((MALFORMED, "ciaddr, yiaddr and siaddr must be zero"));
        } else if by_client + ids.iter().flatten().count() > 1 {
            return Err((MALFORMED, "a query names one thing to search by"));
        } else if start.zip(end).is_some_and(|(start, end)| start > end) {
            return Err((MALFORMED, "the query's time ends before it starts"));
        } else if message.get(VPN).is_some() {
            return Err((NOT_ALLOWED, "there are no VPNs here"));
        }
        let is_of_relay = move |lease: &Lease<V4>| {
            ids.iter()
                .zip(noted_relay_ids(lease.client.user_context()))
                .all(|(id, noted)| id.as_ref().is_none_or(|id| noted.contains(id)))
        };
        let leases: Box<dyn Iterator<Item = _>> = if by_client > 0 {
            Box::new(self.of_client().into_iter())
        } else {
            Box::new(self.all_active().filter(is_of_relay))
        };
        Ok(Box::new(
            leases.filter(move |lease| (start.unwrap_or(0)..=end.unwrap_or(u32::MAX)).contains(&lease.last_seen.0)),
        ))
    }
}

impl Dialect for V4 {
    const QUERY: u8 = 10;
    const STATISTICS: &[(u8, &str)] = &[
        (Self::QUERY, "pkt4-lease-query-received"),
        (UNKNOWN, "pkt4-lease-query-response-unknown-sent"),
        (UNASSIGNED, "pkt4-lease-query-response-unassigned-sent"),
        (ACTIVE, "pkt4-lease-query-response-active-sent"),
    ];
    type Index = ();

    fn index(_: &Environment<Self>) -> Result<Arc<()>, String> {
        Ok(Arc::default())
    }

    fn requester(query: &Draft<Self>, _: Ipv4Addr) -> Ipv4Addr {
        address4(&query.message.header, GIADDR)
    }

    fn answer(it: &Query<'_>) -> Option<(u8, Draft<Self>)> {
        let message = &it.query.message;
        let (address, id) =
            (Some(address4(&message.header, CIADDR)).filter(|it| !it.is_unspecified()), message.get(CLIENT_ID));
        let is_for_another = message.get(SERVER_ID).is_some_and(|server| server != it.local.octets());
        if is_for_another
            || [address.is_some(), id.is_some(), it.hardware().is_some()].into_iter().filter(|is| *is).count() != 1
        {
            return None;
        }
        let leases = address.map_or_else(
            || it.of_client(),
            |at| it.desk.server.lease(at).into_iter().filter(|lease| it.is_active(lease)).collect(),
        );
        let Some((newest, others)) = leases.split_last() else {
            let is_ours = address.is_some_and(|address| {
                it.snapshot.config().subnets.by_address(address).any(|subnet| subnet.pool_of(address).is_some())
            });
            let kind = if is_ours { UNASSIGNED } else { UNKNOWN };
            let mut answer = it.blank(kind);
            answer.message.options.extend(id.map(|id| (CLIENT_ID, id.to_vec())));
            return Some((kind, answer));
        };
        let mut answer = it.active(newest);
        if !others.is_empty() {
            answer.message.set(ASSOCIATED, others.iter().flat_map(|lease| lease.address.octets()).collect::<Vec<_>>());
        }
        Some((ACTIVE, answer))
    }

    fn answer_in_bulk(it: &Query<'_>, send: &mut dyn FnMut(Draft<Self>) -> Option<()>) -> Option<()> {
        it.query.message.get(MESSAGE_TYPE).filter(|kind| *kind == [BULK_QUERY])?;
        let mut done = it.blank(DONE);
        [1..3, CIADDR..YIADDR, CHADDR..CHADDR + 16].into_iter().for_each(|range| done.message.header[range].fill(0));
        match it.in_bulk() {
            Ok(leases) => {
                for (place, lease) in leases.enumerate() {
                    let mut answer = it.active(&lease);
                    answer.message.set(BASE_TIME, it.now.0.to_be_bytes());
                    // Only the first message names the server.
                    answer.message.options.retain(|option| place == 0 || option.0 != SERVER_ID);
                    done.message.remove(SERVER_ID);
                    send(answer)?;
                }
            }
            Err((code, text)) => done.message.set(STATUS, [&[code], text.as_bytes()].concat()),
        }
        send(done)
    }
}
