//! One row of a lease file.

use std::io::Write;
use std::str::FromStr;

use nestor_dhcp_core::hex::{self, Colons};
use nestor_dhcp_core::{
    Address, Client, Family, Lease, LeaseChange, LeaseKind, LeaseState, Lifetime, SubnetId, Timestamp,
};

const HEADER4: &str =
    "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context,pool_id";
const HEADER6: &str = "address,duid,valid_lifetime,expire,subnet_id,pref_lifetime,lease_type,iaid,prefix_len,fqdn_fwd,fqdn_rev,hostname,hwaddr,state,user_context,hwtype,hwaddr_source,pool_id";
const MOST_COLUMNS: usize = 18;
/// Kea's way to write a character that would break the row; two hex digits follow.
const ESCAPE: &str = "&#x";
/// What Kea has in the place of a declined lease's DUID.
const NO_DUID: [u8; 3] = [0; 3];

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
    let Lease { address, subnet, client, .. } = lease;
    let expire = u64::from(lease.last_seen.0) + u64::from(lifetime);
    let (hardware, state) = (Colons(client.hardware()), lease.state.code());
    let (forward, reverse) = (u8::from(lease.fqdn_forward), u8::from(lease.fqdn_reverse));
    // Writing to a Vec cannot fail.
    if F::IS_V4 {
        let _ = write!(
            out,
            "{address},{hardware},{},{lifetime},{expire},{subnet},{forward},{reverse},",
            Colons(client.id())
        );
        escape(out, client.hostname());
        let _ = write!(out, ",{state},");
        escape(out, client.user_context());
    } else {
        let duid = Colons(if client.id().is_empty() { &NO_DUID } else { client.id() });
        let (preferred, kind) = (lease.preferred_lifetime, lease.kind.code());
        let _ = write!(out, "{address},{duid},{lifetime},{expire},{subnet},{preferred},{kind},");
        let _ = write!(out, "{},{},{forward},{reverse},", lease.iaid, lease.prefix_length);
        escape(out, client.hostname());
        let _ = write!(out, ",{hardware},{state},");
        escape(out, client.user_context());
        let _ = match client.hardware() {
            [] => write!(out, ",,"),
            _ => write!(out, ",{},{}", lease.hardware_type, lease.hardware_source),
        };
    }
    let _ = writeln!(out, ",{}", lease.pool_id);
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

fn unescape(field: &[u8]) -> String {
    let (mut bytes, mut rest) = (Vec::with_capacity(field.len()), field);
    while let Some((&first, tail)) = rest.split_first() {
        let digits = rest.strip_prefix(ESCAPE.as_bytes()).and_then(|after| after.get(..2));
        let escaped = digits.and_then(|digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok());
        bytes.push(escaped.unwrap_or(first));
        rest = if escaped.is_some() { &rest[ESCAPE.len() + 2..] } else { tail };
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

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

    fn value<T: FromStr>(&mut self) -> Result<T, String> {
        self.read(|text| text.parse().ok())
    }

    fn value_or<T: FromStr>(&mut self, default: T) -> Result<T, String> {
        self.read(|text| if text.is_empty() { Some(default) } else { text.parse().ok() })
    }

    fn hex(&mut self, longest: usize) -> Result<Vec<u8>, String> {
        self.read(|text| hex::decode(text).filter(|bytes| bytes.len() <= longest))
    }

    fn flag(&mut self) -> Result<bool, String> {
        self.read(|text| ["0", "1"].contains(&text).then_some(text == "1"))
    }

    fn state(&mut self) -> Result<LeaseState, String> {
        self.read(|text| LeaseState::from_code(if text.is_empty() { 0 } else { text.parse().ok()? }))
    }

    fn times<F: Family>(&mut self, lease: &mut Lease<F>) -> Result<(), String> {
        let lifetime: u32 = self.value()?;
        lease.valid_lifetime = Lifetime(lifetime);
        let start = |text: &str| u32::try_from(text.parse::<u64>().ok()?.saturating_sub(lifetime.into())).ok();
        lease.last_seen = Timestamp(self.read(start)?);
        lease.subnet = SubnetId(self.value()?);
        Ok(())
    }
}

/// The lease in a row of a file whose header has `columns` columns.
pub(crate) fn parse_row<F: Family>(row: &[u8], columns: usize) -> Result<Lease<F>, String> {
    let mut fields = Fields { values: [&[]; MOST_COLUMNS], header: header::<F>(), next: 0 };
    let mut count = 0;
    for value in row.split(|&byte| byte == b',') {
        if let Some(slot) = fields.values.get_mut(count) {
            *slot = value;
        }
        count += 1;
    }
    if count != columns {
        return Err(format!("the row has {count} fields, and the header {columns}"));
    }
    let mut lease = Lease::<F>::new(fields.value()?);
    let (hardware, mut id, hostname, context);
    if F::IS_V4 {
        (hardware, id) = (fields.hex(20)?, fields.hex(255)?);
        fields.times(&mut lease)?;
        (lease.fqdn_forward, lease.fqdn_reverse) = (fields.flag()?, fields.flag()?);
        (hostname, lease.state, context) = (fields.bytes(), fields.state()?, fields.bytes());
    } else {
        id = fields.hex(130)?;
        fields.times(&mut lease)?;
        lease.preferred_lifetime = Lifetime(fields.value()?);
        lease.kind = fields.read(|text| LeaseKind::from_code(text.parse().ok()?))?;
        lease.iaid = fields.value()?;
        let length = fields.read(|text| text.parse().ok().filter(|length| *length <= F::Addr::BITS))?;
        lease.prefix_length = if lease.kind == LeaseKind::Prefix { length } else { F::Addr::BITS };
        (lease.fqdn_forward, lease.fqdn_reverse) = (fields.flag()?, fields.flag()?);
        (hostname, hardware, lease.state, context) = (fields.bytes(), fields.hex(20)?, fields.state()?, fields.bytes());
        (lease.hardware_type, lease.hardware_source) = (fields.value_or(1)?, fields.value_or(0)?);
        if id.iter().all(|&byte| byte == 0) && id.len() <= NO_DUID.len() {
            id.clear();
        }
    }
    lease.pool_id = fields.value_or(0)?;
    let has_client = !id.is_empty() || (F::IS_V4 && !hardware.is_empty());
    if !has_client && lease.state == LeaseState::Assigned && lease.valid_lifetime != Lifetime::ZERO {
        return Err("the lease is assigned, but to no client".to_owned());
    }
    lease.client = Client::new(&hardware, &id, &unescape(hostname), &unescape(context));
    Ok(lease)
}
