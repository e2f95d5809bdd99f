//! The updates that carry out one side of a request, under each way of resolving conflicts (RFC 4703).

use std::net::IpAddr;

use nestor_dhcp_core::config::ConflictResolution::*;

use crate::exchange::{Courier, Failure};
use crate::message::{self, Name, Record, class, kind};
use crate::request::Request;

const DONE: u8 = 0;
const NO_NAME: u8 = 3;
const NAME_IN_USE: u8 = 6;
const RECORDS_EXIST: u8 = 7;
const NO_RECORDS: u8 = 8;
/// A removal has nothing to do if its prerequisites fail.
const REMOVED: &[u8] = &[DONE, NO_NAME, RECORDS_EXIST, NO_RECORDS];
const CODES: [&str; 11] = [
    "NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED", "YXDOMAIN", "YXRRSET", "NXRRSET", "NOTAUTH",
    "NOTZONE",
];

/// As a prerequisite, that such records exist; as a change, their deletion.
fn any(kind: u16) -> Record<'static> {
    Record { kind, class: class::ANY, ttl: 0, data: &[] }
}

/// The prerequisite that there are no such records.
fn none(kind: u16) -> Record<'static> {
    Record { class: class::NONE, ..any(kind) }
}

/// The prerequisite that this record is the only one of its type.
fn exactly(record: Record<'_>) -> Record<'_> {
    Record { ttl: 0, ..record }
}

pub struct Transaction<'a> {
    pub request: &'a Request,
    pub zone: &'a Name,
    /// The name that is updated.
    pub name: &'a Name,
    pub courier: Courier<'a>,
}

impl<'a> Transaction<'a> {
    /// Gives the response code, if it is one of those `expected`.
    async fn send(&mut self, given: &[Record<'_>], changes: &[Record<'_>], expected: &[u8]) -> Result<u8, Failure> {
        match self.courier.send(&message::update(self.zone, self.name, given, changes)).await? {
            code if expected.contains(&code) => Ok(code),
            NO_RECORDS => Err(Failure::Refused("the name is somebody else's".to_owned())),
            code => Err(Failure::Refused(format!("the server says {}", CODES.get(usize::from(code)).unwrap_or(&"no")))),
        }
    }

    fn record<'r>(&self, kind: u16, data: &'r [u8]) -> Record<'r> {
        Record { kind, class: class::IN, ttl: self.request.ttl, data }
    }

    /// Puts `record` in the place of those of its type, and likewise the DHCID if the mode has one.
    fn replacing<'r>(&self, record: Record<'r>) -> Vec<Record<'r>>
    where
        'a: 'r,
    {
        let marks = [any(kind::DHCID), self.record(kind::DHCID, &self.request.dhcid)];
        let marks = marks.into_iter().filter(|_| self.request.conflicts != NoCheckWithoutDhcid);
        [any(record.kind), record].into_iter().chain(marks).collect()
    }

    pub async fn forward(mut self) -> Result<(), Failure> {
        let (kind, data) = match self.request.address {
            IpAddr::V4(address) => (kind::A, address.octets().to_vec()),
            IpAddr::V6(address) => (kind::AAAA, address.octets().to_vec()),
        };
        let (address, dhcid) = (self.record(kind, &data), self.record(kind::DHCID, &self.request.dhcid));
        let ownership = match self.request.conflicts {
            CheckWithDhcid => vec![exactly(dhcid)],
            CheckExistsWithDhcid => vec![any(kind::DHCID)],
            NoCheckWithDhcid | NoCheckWithoutDhcid => Vec::new(),
        };
        if !self.request.adds {
            self.send(&ownership, &[Record { class: class::NONE, ttl: 0, ..address }], REMOVED).await?;
            if self.request.conflicts != NoCheckWithoutDhcid {
                let rest = any(if self.request.conflicts == CheckWithDhcid { kind::ANY } else { kind::DHCID });
                self.send(&[&ownership[..], &[none(kind::A), none(kind::AAAA)]].concat(), &[rest], REMOVED).await?;
            }
            return Ok(());
        }
        if ownership.is_empty() {
            return self.send(&[], &self.replacing(address), &[DONE]).await.map(drop);
        }
        // The name can come and go between the two updates.
        for expected in [&[DONE, NO_NAME][..], &[DONE, NO_NAME], &[DONE]] {
            let in_use = [&[any(kind::ANY)], &ownership[..]].concat();
            if self.send(&[none(kind::ANY)], &[address, dhcid], &[DONE, NAME_IN_USE]).await? == DONE
                || self.send(&in_use, &self.replacing(address), expected).await? == DONE
            {
                break;
            }
        }
        Ok(())
    }

    pub async fn reverse(mut self) -> Result<(), Failure> {
        let pointer = self.record(kind::PTR, self.request.name.wire());
        match self.request.adds {
            true => self.send(&[], &self.replacing(pointer), &[DONE]).await.map(drop),
            false => self.send(&[exactly(pointer)], &[any(kind::PTR), any(kind::DHCID)], REMOVED).await.map(drop),
        }
    }
}
