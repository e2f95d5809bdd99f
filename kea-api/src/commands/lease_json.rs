//! A lease to and from the JSON of the lease commands.

use nestor_dhcp_core::hex::Colons;
use nestor_dhcp_core::hook::result::CONFLICT;
use nestor_dhcp_core::{
    Client, Config, Duid, Family, Lease, LeaseKind, LeaseState, Lifetime, Prefix, SubnetId, Timestamp,
};
use serde_json::{Map, Value, json};

use crate::Reply;
use crate::arguments::Arguments;

const KINDS: [&str; 3] = ["IA_NA", "IA_TA", "IA_PD"];
const LONGEST_HARDWARE: usize = 20;

pub fn kind_name(kind: LeaseKind) -> &'static str {
    KINDS[usize::from(kind.code())]
}

/// The key of what [`Client::id`] holds.
pub fn id_key<F: Family>() -> &'static str {
    if F::IS_V4 { "client-id" } else { "duid" }
}

pub fn write<F: Family>(lease: &Lease<F>) -> Value {
    let client = &lease.client;
    let mut json = json!({
        "ip-address": lease.address.to_string(),
        "subnet-id": lease.subnet.0,
        "state": lease.state.code(),
        "cltt": lease.last_seen.0,
        "valid-lft": lease.valid_lifetime.0,
        "hostname": client.hostname(),
        "fqdn-fwd": lease.fqdn_forward,
        "fqdn-rev": lease.fqdn_reverse,
    });
    let hex = |bytes: &[u8], always: bool| (always || !bytes.is_empty()).then(|| Colons(bytes).to_string().into());
    let v6 = |value: Value| Some(value).filter(|_| !F::IS_V4);
    // A declined lease has no client, which Kea shows as the shortest DUID.
    let id = if !F::IS_V4 && client.id().is_empty() { &[0; 3] } else { client.id() };
    let optional = [
        ("hw-address", hex(client.hardware(), F::IS_V4)),
        (id_key::<F>(), hex(id, false)),
        ("pool-id", (lease.pool_id != 0).then(|| lease.pool_id.into())),
        ("user-context", serde_json::from_str(client.user_context()).ok()),
        ("type", v6(kind_name(lease.kind).into())),
        ("iaid", v6(lease.iaid.into())),
        ("preferred-lft", v6(lease.preferred_lifetime.0.into())),
        ("prefix-len", (lease.kind == LeaseKind::Prefix).then(|| lease.prefix_length.into())),
    ];
    optional.into_iter().filter_map(|(key, value)| Some((key, value?))).for_each(|(key, value)| json[key] = value);
    json
}

/// A lease as the commands that change leases take it.
pub fn lease_for_peer<F: Family>(lease: &Lease<F>) -> Value {
    let mut json = without_idle_flags(write(lease));
    json.as_object_mut().map(|json| json.remove("cltt"));
    json["expire"] = lease.expires().into();
    json
}

/// A prefix can have the flags of DNS updates and no name, which the commands refuse.
fn without_idle_flags(mut lease: Value) -> Value {
    if lease["hostname"] == "" {
        ["fqdn-fwd", "fqdn-rev"].into_iter().for_each(|flag| lease[flag] = false.into());
    }
    lease
}

/// A lease as the commands that find leases give it. `None` if it is unsound, or fits no subnet.
pub fn lease_from_peer<F: Family>(json: &Value, config: &Config<F>) -> Option<Lease<F>> {
    let last_seen = Timestamp(json["cltt"].as_u64()?.try_into().ok()?);
    read(Arguments(&without_idle_flags(json.clone())), config).ok().map(|lease| Lease { last_seen, ..lease })
}

pub fn kind<F: Family>(arguments: Arguments<'_>) -> Result<LeaseKind, Reply> {
    let Some(name) = arguments.get::<&str>("type")?.filter(|_| !F::IS_V4) else { return Ok(LeaseKind::Address) };
    let code = KINDS.iter().position(|it| *it == name).map(|it| it as u8).or_else(|| name.parse().ok());
    code.and_then(LeaseKind::from_code).ok_or_else(|| Reply::error("\"type\" takes IA_NA or IA_PD"))
}

/// A client-id or a DUID.
pub fn identifier<F: Family>(arguments: Arguments<'_>, key: &str) -> Result<Vec<u8>, Reply> {
    let (bytes, lengths) = (arguments.need::<Vec<u8>>(key)?, if F::IS_V4 { 2..=255 } else { Duid::LENGTHS });
    let refusal = || Reply::error(format_args!("{key:?} takes {} to {} bytes", lengths.start(), lengths.end()));
    if lengths.contains(&bytes.len()) { Ok(bytes) } else { Err(refusal()) }
}

pub fn read<F: Family>(arguments: Arguments<'_>, config: &Config<F>) -> Result<Lease<F>, Reply> {
    let mut lease = Lease::new(arguments.need_address("ip-address")?);
    (lease.client, lease.kind) = (client::<F>(arguments)?, kind::<F>(arguments)?);
    let state = LeaseState::from_code(arguments.get("state")?.unwrap_or(0));
    lease.state = state.ok_or_else(|| Reply::error("\"state\" takes a number from 0 to 4"))?;
    if !F::IS_V4 && lease.state == LeaseState::Assigned && !Duid::names_client(lease.client.id()) {
        return Err(Reply::error("the \"duid\" 00:00:00 stands for nobody, so an assigned lease cannot have it"));
    }
    if lease.kind == LeaseKind::Prefix {
        lease.prefix_length = arguments.need("prefix-len")?;
        if Prefix::new(lease.address, lease.prefix_length)
            .is_none_or(|it| it.first() != lease.address || it.length() == 0)
        {
            return Err(Reply::error(format_args!("{}/{} is not a prefix", lease.address, lease.prefix_length)));
        } else if matches!(lease.state, LeaseState::Declined | LeaseState::Registered) {
            return Err(Reply::error("a prefix cannot be declined or registered"));
        }
    }

    let conflict = |text: String| Reply::new(CONFLICT, text);
    let subnet = match arguments.get::<u32>("subnet-id")?.filter(|id| *id != 0) {
        Some(id) => config.subnets.by_id(SubnetId(id)).ok_or_else(|| conflict(format!("there is no subnet {id}")))?,
        None if lease.kind != LeaseKind::Address => return Err(Reply::error("this \"type\" needs a \"subnet-id\"")),
        None => (config.subnets.by_address(lease.address).next())
            .ok_or_else(|| conflict(format!("{} is in no subnet", lease.address)))?,
    };
    if lease.kind == LeaseKind::Address && !subnet.prefix.contains(lease.address) {
        return Err(conflict(format!("{} is outside subnet {} (id {})", lease.address, subnet.prefix, subnet.id)));
    }
    lease.subnet = subnet.id;
    lease.pool_id = arguments.get("pool-id")?.unwrap_or(0);
    lease.valid_lifetime = arguments.get("valid-lft")?.map_or(subnet.parameters.valid_lifetime.default, Lifetime);
    if !F::IS_V4 {
        lease.iaid = arguments.need("iaid")?;
        lease.preferred_lifetime = arguments.get("preferred-lft")?.map_or(lease.valid_lifetime, Lifetime);
    }
    let start = |end: u64| end.checked_sub(lease.valid_lifetime.0.into()).filter(|_| end > 0)?.try_into().ok();
    let last_seen = arguments.get("expire")?.map_or(Some(Timestamp::now()), |end| start(end).map(Timestamp));
    lease.last_seen =
        last_seen.ok_or_else(|| Reply::error("\"expire\", less the lifetime, must be from 1970 to 2106"))?;
    lease.fqdn_forward = arguments.get("fqdn-fwd")?.unwrap_or(false);
    lease.fqdn_reverse = arguments.get("fqdn-rev")?.unwrap_or(false);
    if (lease.fqdn_forward || lease.fqdn_reverse) && lease.client.hostname().is_empty() {
        return Err(Reply::error("\"fqdn-fwd\" and \"fqdn-rev\" need a \"hostname\""));
    }
    Ok(lease)
}

fn client<F: Family>(arguments: Arguments<'_>) -> Result<Client, Reply> {
    let hardware: Vec<u8> = match F::IS_V4 {
        true => arguments.need("hw-address")?,
        false => arguments.get("hw-address")?.unwrap_or_default(),
    };
    if hardware.len() > LONGEST_HARDWARE {
        return Err(Reply::error(format_args!("\"hw-address\" takes at most {LONGEST_HARDWARE} bytes")));
    }
    let has_id = !F::IS_V4 || arguments.has("client-id");
    let id = if has_id { identifier::<F>(arguments, id_key::<F>())? } else { Vec::new() };
    // The lease file cannot hold such a lease.
    if hardware.is_empty() && id.is_empty() && arguments.0["state"] != LeaseState::Declined.code() {
        return Err(Reply::error("only a declined lease can have neither \"hw-address\" nor \"client-id\""));
    }
    let mut context = arguments.get::<&Map<_, _>>("user-context")?.cloned();
    if let Some(comment) = arguments.0.get("comment") {
        context.get_or_insert_default().insert("comment".to_owned(), comment.clone());
    }
    let context = context.map(|object| Value::Object(object).to_string()).unwrap_or_default();
    let hostname = arguments.get::<&str>("hostname")?.unwrap_or_default().to_ascii_lowercase();
    Ok(Client::new(&hardware, &id, &hostname, &context))
}
