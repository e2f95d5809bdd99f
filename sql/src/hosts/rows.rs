//! Reservations to and from `hosts` and the tables that hang on it, as the JSON of a configuration file.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::HEXUPPER;
use nestor_dhcp_core::config::{IdentifierKind, Vocabulary};
use nestor_dhcp_core::hex::{self, Colons};
use nestor_dhcp_core::store::{HostFilter, StoredHost};
use nestor_dhcp_core::{Family, Prefix, SubnetId};
use serde_json::{Value, json};

use crate::syntax::Kind::{self, *};
use crate::syntax::{Fields, Syntax, list};

/// In these, `#` stands for 4 or 6.
const HOST: [(&str, Kind); 6] = [
    ("dhcp#_subnet_id", Number),
    ("dhcp_identifier_type", Number),
    ("dhcp_identifier", Bytes),
    ("hostname", Text),
    ("dhcp#_client_classes", Text),
    ("user_context", Text),
];
const HOST4: [(&str, Kind); 4] = [
    ("ipv4_address", Number),
    ("dhcp4_next_server", Number),
    ("dhcp4_server_hostname", Text),
    ("dhcp4_boot_file_name", Text),
];
const OPTION: [(&str, Kind); 8] = [
    ("code", Number),
    ("space", Text),
    ("formatted_value", Text),
    ("value", Bytes),
    ("persistent", Flag),
    ("cancelled", Flag),
    ("client_classes", Text),
    ("user_context", Text),
];
const RESERVED: [(&str, Kind); 5] = [
    ("address", Address6),
    ("prefix_len", Number),
    ("type", Number),
    ("excluded_prefix", Address6),
    ("excluded_prefix_len", Number),
];
/// Kea's numbers for a delegated prefix, and for the scope of a host's options.
const PREFIX: i64 = 2;
const HOST_SCOPE: u8 = 3;

fn host_columns<F: Family>() -> Vec<(&'static str, Kind)> {
    [&HOST[..], if F::IS_V4 { &HOST4 } else { &[] }].concat()
}

/// The hosts that reserve any of `addresses`.
pub fn reserving<F: Family>(addresses: &str) -> String {
    match F::IS_V4 {
        true => format!("ipv4_address IN ({addresses})"),
        false => format!("host_id IN (SELECT host_id FROM ipv6_reservations WHERE address IN ({addresses}))"),
    }
}

pub fn condition<F: Family>(syntax: Syntax, filter: &HostFilter) -> String {
    let of_client = |(kind, bytes): &(IdentifierKind, Vec<u8>)| {
        format!("dhcp_identifier = {} AND dhcp_identifier_type = {}", syntax.bytes(bytes), *kind as u8)
    };
    let at = |address: std::net::IpAddr| match address.is_ipv4() == F::IS_V4 {
        true => reserving::<F>(&syntax.address(address)),
        false => "false".to_owned(),
    };
    let tests =
        [
            filter.subnet.map(|id| format!("dhcp#_subnet_id = {id}")),
            filter.identifier.as_ref().map(of_client),
            filter.address.map(at),
            filter.hostname.as_ref().map(|name| syntax.equals_in_any_case("hostname", name)),
            Some(filter.page.map_or("true".to_owned(), |(after, limit)| {
                format!("host_id > {after} ORDER BY host_id LIMIT {limit}")
            })),
        ];
    tests.into_iter().flatten().collect::<Vec<_>>().join(" AND ")
}

/// Each row starts with the number of its table, and that of its host.
pub fn select<F: Family>(syntax: Syntax, condition: &str) -> String {
    let hosts = format!("FROM hosts WHERE dhcp#_subnet_id IS NOT NULL AND {condition}");
    let below = |tag: u8, table: &str, columns: &[(&str, Kind)], order: &str| {
        let columns = syntax.select(columns);
        format!(
            "SELECT {tag},host_id,{columns} FROM {table} JOIN (SELECT host_id {hosts}) h USING (host_id) ORDER BY {order};"
        )
    };
    let reserved = if F::IS_V4 { String::new() } else { below(2, "ipv6_reservations", &RESERVED, "reservation_id") };
    let (own, options) = (syntax.select(&host_columns::<F>()), below(1, "dhcp#_options", &OPTION, "option_id"));
    F::numbered(&format!("SELECT 0,host_id,{own} {hosts};{options}{reserved}"))
}

/// Rows of a subnet, an address and a prefix length.
pub fn select_reserved<F: Family>(syntax: Syntax) -> String {
    match F::IS_V4 {
        true => "SELECT dhcp4_subnet_id,ipv4_address,32 FROM hosts WHERE ipv4_address > 0".to_owned(),
        false => format!(
            "SELECT dhcp6_subnet_id,{} FROM ipv6_reservations JOIN hosts USING (host_id)",
            syntax.select(&RESERVED[..2])
        ),
    }
}

pub fn read<F: Family>(rows: Vec<Fields>) -> Vec<StoredHost> {
    let mut hosts = BTreeMap::new();
    for mut row in rows {
        let (tag, number) = (row.number(), row.number() as u64);
        match (tag, hosts.get_mut(&number)) {
            (0, _) => drop(hosts.insert(number, host::<F>(number, row))),
            (1, Some(StoredHost { json, .. })) => push(json, "option-data", option::<F>(row)),
            (_, Some(StoredHost { json, .. })) => reserved(json, row),
            // The host was added between two of the statements.
            (_, None) => {}
        }
    }
    hosts.into_values().collect()
}

fn push(object: &mut Value, key: &str, entry: Value) {
    match &mut object[key] {
        Value::Array(list) => list.push(entry),
        absent => *absent = json!([entry]),
    }
}

fn set_json(object: &mut Value, key: &str, text: &str) {
    serde_json::from_str(text).into_iter().for_each(|value| object[key] = value);
}

fn host<F: Family>(number: u64, mut row: Fields) -> StoredHost {
    let (subnet, kind) = (SubnetId(row.number() as u32), IdentifierKind::ALL.get(row.number() as usize));
    let mut json =
        json!({kind.map_or("identifier", |kind| kind.key()): Colons(&row.bytes()).to_string(), "hostname": row.text()});
    json["client-classes"] = row.text().split(',').map(str::trim).filter(|name| !name.is_empty()).collect();
    set_json(&mut json, "user-context", &row.text());
    if F::IS_V4 {
        for key in ["ip-address", "next-server"] {
            Some(row.address::<Ipv4Addr>())
                .filter(|it| !it.is_unspecified())
                .inspect(|it| json[key] = it.to_string().into());
        }
        (json["server-hostname"], json["boot-file-name"]) = (row.text().into(), row.text().into());
    }
    StoredHost { number, subnet, json }
}

fn option<F: Family>(mut row: Fields) -> Value {
    let (code, space, text, bytes) = (row.number(), row.text(), row.text(), row.bytes());
    let mut option = json!({
        "code": code,
        "space": if space.is_empty() { F::SPACE } else { &space },
        "csv-format": !text.is_empty(),
        "data": if text.is_empty() { HEXUPPER.encode(&bytes) } else { text },
        "always-send": row.number() != 0,
        "never-send": row.number() != 0,
    });
    ["client-classes", "user-context"].into_iter().for_each(|key| set_json(&mut option, key, &row.text()));
    option.as_object_mut().into_iter().for_each(|option| option.retain(|_, value| *value != json!([])));
    option
}

fn reserved(host: &mut Value, mut row: Fields) {
    let (address, length) = (row.address::<Ipv6Addr>(), row.number());
    if row.number() != PREFIX {
        return push(host, "ip-addresses", address.to_string().into());
    }
    let excluded = Some((row.address::<Ipv6Addr>(), row.number())).filter(|it| it.1 > 0);
    push(host, "prefixes", format!("{address}/{length}").into());
    push(host, "excluded-prefixes", excluded.map(|it| format!("{}/{}", it.0, it.1)).unwrap_or_default().into());
}

pub fn delete(numbers: &[u64]) -> String {
    let tables =
        ["dhcp4_options", "dhcp6_options", "ipv6_reservations", "hosts"].into_iter().filter(|_| !numbers.is_empty());
    tables.map(|table| format!("DELETE FROM {table} WHERE host_id IN ({});", list(numbers))).collect()
}

fn texts<'a>(host: &'a Value, key: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    host[key].as_array().into_iter().flatten().filter_map(Value::as_str)
}

/// What a checked host reserves, each with whether it is a delegated prefix.
pub fn reserved_by<F: Family>(host: &Value) -> impl Iterator<Item = (Prefix<F::Addr>, bool)> {
    let addresses = host["ip-address"].as_str().into_iter().chain(texts(host, "ip-addresses"));
    let addresses = addresses.filter_map(|text| Some((Prefix::single(text.trim().parse().ok()?), false)));
    addresses.chain(texts(host, "prefixes").filter_map(|text| Some((text.parse().ok()?, true))))
}

pub fn insert<F: Family>(syntax: Syntax, vocabulary: &Vocabulary<F>, subnet: SubnetId, host: &Value) -> String {
    let names = |columns: &[(&str, Kind)]| list(columns.iter().map(|column| column.0));
    let text = |value: &Value| syntax.text(value.as_str().unwrap_or_default());
    let context = |of: &Value| {
        let mut context = of["user-context"].clone();
        of.get("comment").inspect(|comment| context["comment"] = (*comment).clone());
        if context.is_null() { "NULL".to_owned() } else { syntax.text(&context.to_string()) }
    };
    let identifier = |kind: IdentifierKind| Some((kind, hex::decode_or_quoted(host[kind.key()].as_str()?)?));
    let (kind, bytes) =
        IdentifierKind::ALL.into_iter().find_map(identifier).unwrap_or((IdentifierKind::HwAddress, Vec::new()));
    let classes = syntax.text(&list(texts(host, "client-classes")));
    let mut own = format!(
        "{subnet},{},{},{},{classes},{}",
        kind as u8,
        syntax.bytes(&bytes),
        text(&host["hostname"]),
        context(host)
    );
    if F::IS_V4 {
        let address =
            |key: &str| host[key].as_str().and_then(|it| it.trim().parse().ok()).map(|it: Ipv4Addr| syntax.address(it));
        let [reserved, next] = ["ip-address", "next-server"].map(|key| address(key).unwrap_or("NULL".to_owned()));
        own += &format!(",{reserved},{next},{},{}", text(&host["server-hostname"]), text(&host["boot-file-name"]));
    }
    let (remember, number) = syntax.new_host();
    let mut sql = format!("INSERT INTO hosts ({}) VALUES ({own});{remember}", names(&host_columns::<F>()));
    for option in host["option-data"].as_array().into_iter().flatten() {
        let (space, data) = (option["space"].as_str().unwrap_or(F::SPACE), option["data"].as_str().unwrap_or_default());
        let named = || vocabulary.code(space, option["name"].as_str()?);
        let code = option["code"].as_u64().map(|code| code as u16).or_else(named).unwrap_or(0);
        let payload =
            match option["csv-format"].as_bool().unwrap_or_else(|| vocabulary.inner_space(space, code).is_some()) {
                true if !data.is_empty() => format!("{},NULL", syntax.text(data)),
                _ => format!("NULL,{}", syntax.bytes(&hex::decode_or_quoted(data).unwrap_or_default())),
            };
        let [always, never] = ["always-send", "never-send"].map(|key| option[key] == true);
        let classes = syntax.text(&Value::from_iter(texts(option, "client-classes")).to_string());
        let values = format!("{code},{},{payload},{always},{never},{classes},{}", syntax.text(space), context(option));
        sql += &format!(
            "INSERT INTO dhcp#_options (host_id,scope_id,{}) VALUES ({number},{HOST_SCOPE},{values});",
            names(&OPTION)
        );
    }
    let mut exclusions = texts(host, "excluded-prefixes").map(|text| text.parse::<Prefix<Ipv6Addr>>().ok());
    for (prefix, is_delegated) in reserved_by::<F>(host).filter(|_| !F::IS_V4) {
        let excluded = is_delegated.then(|| exclusions.next()).flatten().flatten();
        let excluded =
            excluded.map_or("NULL,0".to_owned(), |it| format!("{},{}", syntax.address(it.first()), it.length()));
        let values = format!(
            "{},{},{},{excluded}",
            syntax.address(prefix.first()),
            prefix.length(),
            PREFIX * i64::from(is_delegated)
        );
        sql += &format!("INSERT INTO ipv6_reservations (host_id,{}) VALUES ({number},{values});", names(&RESERVED));
    }
    F::numbered(&sql)
}
