//! One row of a lease file.

use std::borrow::Cow;
use std::io::Write;
use std::net::IpAddr;

use nestor_dhcp_core::hex::{self, Colons};
use nestor_dhcp_core::{
    Address, Client, Duid, Family, Lease, LeaseChange, LeaseKind, LeaseState, Lifetime, SubnetId, Timestamp,
};
use smallvec::SmallVec;

const HEADER4: &str =
    "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context,pool_id";
const HEADER6: &str = "address,duid,valid_lifetime,expire,subnet_id,pref_lifetime,lease_type,iaid,prefix_len,fqdn_fwd,fqdn_rev,hostname,hwaddr,state,user_context,hwtype,hwaddr_source,pool_id";
const MOST_COLUMNS: usize = 18;
/// Kea's way to write a character that would break the row; two hex digits follow.
const ESCAPE: &str = "&#x";

/// Each release of Kea has added its columns at the end, so an older header is the start of this one.
pub(crate) fn header<F: Family>() -> &'static str {
    if F::IS_V4 { HEADER4 } else { HEADER6 }
}

/// The number of columns in the first format.
pub(crate) fn fewest_columns<F: Family>() -> usize {
    if F::IS_V4 { 9 } else { 12 }
}

/// Appends the row of a change. A removal is a row whose lifetime is zero.
pub fn write_row<F: Family>(out: &mut Vec<u8>, change: LeaseChange<'_, F>) {
    let (lease, lifetime) = match change {
        LeaseChange::Stored(lease) => (lease, lease.valid_lifetime.0),
        LeaseChange::Removed(lease) => (lease, 0),
    };
    let (client, expire) = (&lease.client, u64::from(lease.last_seen.0) + u64::from(lifetime));
    let mut row = Row(out);
    match lease.address.into() {
        IpAddr::V4(address) => {
            address.octets().into_iter().zip(*b"...,").for_each(|(octet, end)| row.ended(octet, end))
        }
        // Writing to a Vec cannot fail.
        IpAddr::V6(address) => drop(write!(row.0, "{address},")),
    }
    if F::IS_V4 {
        row.hex(client.hardware()).hex(client.id()).number(lifetime).number(expire).number(lease.subnet.0);
        row.number(lease.fqdn_forward).number(lease.fqdn_reverse).text(client.hostname());
        row.number(lease.state.code()).text(client.user_context());
    } else {
        row.hex(if client.id().is_empty() { &Duid::NOBODY } else { client.id() });
        row.number(lifetime).number(expire).number(lease.subnet.0).number(lease.preferred_lifetime.0);
        row.number(lease.kind.code()).number(lease.iaid).number(lease.prefix_length);
        row.number(lease.fqdn_forward).number(lease.fqdn_reverse).text(client.hostname()).hex(client.hardware());
        row.number(lease.state.code()).text(client.user_context());
        match client.hardware() {
            [] => row.text("").text(""),
            _ => row.number(lease.hardware_type).number(lease.hardware_source),
        };
    }
    row.ended(lease.pool_id, b'\n');
}

/// Writes fields, each with its comma. `write!` would take longer than all the rest of granting a lease.
struct Row<'a>(&'a mut Vec<u8>);

impl Row<'_> {
    fn ended(&mut self, number: impl Into<u64>, end: u8) {
        self.0.extend_from_slice(itoa::Buffer::new().format(number.into()).as_bytes());
        self.0.push(end);
    }

    fn number(&mut self, number: impl Into<u64>) -> &mut Self {
        self.ended(number, b',');
        self
    }

    fn hex(&mut self, bytes: &[u8]) -> &mut Self {
        Colons(bytes).append_to(self.0);
        self.0.push(b',');
        self
    }

    fn text(&mut self, text: &str) -> &mut Self {
        escape(self.0, text);
        self.0.push(b',');
        self
    }
}

fn escape(out: &mut Vec<u8>, text: &str) {
    for (at, byte) in text.bytes().enumerate() {
        if byte == b',' || byte.is_ascii_control() || text.as_bytes()[at..].starts_with(ESCAPE.as_bytes()) {
            let _ = write!(out, "{ESCAPE}{byte:02x}");
        } else {
            out.push(byte);
        }
    }
}

fn unescape(field: &[u8]) -> Cow<'_, str> {
    if !field.contains(&b'&') {
        return String::from_utf8_lossy(field);
    }
    let (mut bytes, mut rest) = (Vec::with_capacity(field.len()), field);
    while let Some((&first, tail)) = rest.split_first() {
        let digits = rest.strip_prefix(ESCAPE.as_bytes()).and_then(|after| after.get(..2));
        let escaped = digits.and_then(|digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok());
        bytes.push(escaped.unwrap_or(first));
        rest = if escaped.is_some() { &rest[ESCAPE.len() + 2..] } else { tail };
    }
    String::from_utf8_lossy(&bytes).into_owned().into()
}

type Bytes = SmallVec<[u8; 32]>;

/// The fields of a row, read in order. Those that an older format lacks are empty.
struct Fields<'a> {
    values: [&'a [u8]; MOST_COLUMNS],
    header: &'static str,
    next: usize,
}

impl<'a> Fields<'a> {
    fn bytes(&mut self) -> &'a [u8] {
        self.next += 1;
        self.values[self.next - 1]
    }

    fn read<T>(&mut self, parse: impl FnOnce(&str) -> Option<T>) -> Result<T, String> {
        let field = self.bytes();
        str::from_utf8(field).ok().map(str::trim).and_then(parse).ok_or_else(|| {
            let column = self.header.split(',').nth(self.next - 1).unwrap_or_default();
            format!("{:?} is not a valid {column}", String::from_utf8_lossy(field))
        })
    }

    /// A field as Nestor and Kea write it is read by `plain`, and any other by `parse`.
    fn quickly<T>(
        &mut self,
        plain: impl FnOnce(&[u8]) -> Option<T>,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T, String> {
        match plain(self.values[self.next]) {
            Some(value) => {
                self.next += 1;
                Ok(value)
            }
            None => self.read(parse),
        }
    }

    /// An empty field has the value `default`, if there is one.
    fn number<T>(&mut self, default: Option<u64>, meaning: impl Fn(u64) -> Option<T>) -> Result<T, String> {
        let digit = |number: u64, byte: &u8| byte.is_ascii_digit().then(|| number * 10 + u64::from(byte - b'0'));
        let plain =
            |field: &[u8]| (1..20).contains(&field.len()).then(|| field.iter().try_fold(0, digit))?.and_then(&meaning);
        self.quickly(plain, |text| if text.is_empty() { default } else { text.parse().ok() }.and_then(&meaning))
    }

    fn whole<T: TryFrom<u64>>(&mut self, default: Option<u64>) -> Result<T, String> {
        self.number(default, |number| number.try_into().ok())
    }

    fn hex(&mut self, longest: usize) -> Result<Bytes, String> {
        let nibble = |digit: u8| char::from(digit).to_digit(16);
        let byte = |group: &[u8]| match *group {
            [high, low] | [high, low, b':'] => Some((nibble(high)? << 4 | nibble(low)?) as u8),
            _ => None,
        };
        let is_plain = |field: &[u8]| field.len() < 3 * longest && field.last() != Some(&b':');
        let plain = |field: &[u8]| is_plain(field).then(|| field.chunks(3).map(byte).collect())?;
        self.quickly(plain, |text| hex::decode(text).filter(|bytes| bytes.len() <= longest).map(Bytes::from))
    }

    fn flag(&mut self) -> Result<bool, String> {
        self.number(None, |number| (number <= 1).then_some(number == 1))
    }

    fn state(&mut self) -> Result<LeaseState, String> {
        self.number(Some(0), |number| LeaseState::from_code(number.try_into().ok()?))
    }

    fn times<F: Family>(&mut self, lease: &mut Lease<F>) -> Result<(), String> {
        let lifetime: u32 = self.whole(None)?;
        lease.valid_lifetime = Lifetime(lifetime);
        lease.last_seen = Timestamp(self.number(None, |end| end.saturating_sub(lifetime.into()).try_into().ok())?);
        lease.subnet = SubnetId(self.whole(None)?);
        Ok(())
    }
}

/// The lease in a row that has at least `fewest` fields. Kea appends rows in its own format under whatever header it
/// finds, so a row may have more fields than the header. Those that Kea 3.0 lacks are passed over.
pub(crate) fn parse_row<F: Family>(row: &[u8], fewest: usize) -> Result<Lease<F>, String> {
    let mut fields = Fields { values: [&[]; MOST_COLUMNS], header: header::<F>(), next: 0 };
    let count =
        fields.values.iter_mut().zip(row.split(|&byte| byte == b',')).map(|(slot, value)| *slot = value).count();
    if count < fewest {
        return Err(format!("the row has {count} fields, and the header {fewest}"));
    }
    let mut lease = Lease::<F>::new(fields.read(|text| text.parse().ok())?);
    let (hardware, mut id, hostname, context);
    if F::IS_V4 {
        (hardware, id) = (fields.hex(20)?, fields.hex(255)?);
        fields.times(&mut lease)?;
        (lease.fqdn_forward, lease.fqdn_reverse) = (fields.flag()?, fields.flag()?);
        (hostname, lease.state, context) = (fields.bytes(), fields.state()?, fields.bytes());
    } else {
        id = fields.hex(130)?;
        fields.times(&mut lease)?;
        lease.preferred_lifetime = Lifetime(fields.whole(None)?);
        lease.kind = fields.read(|text| LeaseKind::from_code(text.parse().ok()?))?;
        lease.iaid = fields.whole(None)?;
        let length = fields.read(|text| text.parse().ok().filter(|length| *length <= F::Addr::BITS))?;
        lease.prefix_length = if lease.kind == LeaseKind::Prefix { length } else { F::Addr::BITS };
        (lease.fqdn_forward, lease.fqdn_reverse) = (fields.flag()?, fields.flag()?);
        (hostname, hardware, lease.state, context) = (fields.bytes(), fields.hex(20)?, fields.state()?, fields.bytes());
        (lease.hardware_type, lease.hardware_source) = (fields.whole(Some(1))?, fields.whole(Some(0))?);
        if id.iter().all(|&byte| byte == 0) && id.len() <= Duid::NOBODY.len() {
            id.clear();
        }
    }
    lease.pool_id = fields.whole(Some(0))?;
    let has_client = !id.is_empty() || (F::IS_V4 && !hardware.is_empty());
    if !has_client && lease.state == LeaseState::Assigned && lease.valid_lifetime != Lifetime::ZERO {
        return Err("the lease is assigned, but to no client".to_owned());
    }
    lease.client = Client::new(&hardware, &id, &unescape(hostname), &unescape(context));
    Ok(lease)
}
