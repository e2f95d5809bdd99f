//! The objects whose JSON members are not their YANG children one for one.
//!
//! Each shape rewrites an object in place, between its Kea form and a form with one member for each child.

use std::net::IpAddr;

use ipnet::IpNet;
use serde_json::Value;

use super::Object;
use super::to_yang::OptionCodes;

/// The two rewrites of one kind of object. An error is a message about the object.
pub struct Shape {
    pub to_yang: fn(&mut Object, &OptionCodes) -> Result<(), String>,
    pub to_json: fn(&mut Object) -> Result<(), String>,
}

pub const SERVER: Shape = Shape { to_yang: list_hosts_database, to_json: |_| Ok(()) };
pub const SUBNET: Shape = Shape { to_yang: split_subnet, to_json: join_subnet };
pub const POOL: Shape = Shape { to_yang: split_pool, to_json: join_pool };
pub const PD_POOL: Shape = Shape { to_yang: join_pd_pool, to_json: split_pd_pool };
pub const HOST: Shape = Shape { to_yang: host_to_yang, to_json: host_to_json };
pub const OPTION_DEF: Shape = Shape { to_yang: add_space, to_json: |_| Ok(()) };
pub const OPTION_DATA: Shape = Shape { to_yang: add_option_keys, to_json: |option| drop_empty(option, &["data"]) };
pub const HTTP_CLIENT: Shape =
    Shape { to_yang: |client, _| add_empty(client, CREDENTIALS), to_json: |client| drop_empty(client, CREDENTIALS) };

const CREDENTIALS: &[&str] = &["user", "password", "user-file", "password-file"];
const IDENTIFIERS: &[&str] = &["hw-address", "duid", "circuit-id", "client-id", "flex-id"];

fn take_text(object: &mut Object, key: &str) -> Result<Option<String>, String> {
    match object.shift_remove(key) {
        None => Ok(None),
        Some(Value::String(text)) => Ok(Some(text)),
        Some(other) => Err(format!("{key} must be a string, not {other}")),
    }
}

fn required_text(object: &mut Object, key: &str) -> Result<String, String> {
    take_text(object, key)?.ok_or_else(|| format!("{key} is missing"))
}

fn put(object: &mut Object, key: &str, value: impl ToString) {
    object.insert(key.to_owned(), value.to_string().into());
}

fn put_first(object: &mut Object, key: &str, value: impl Into<Value>) {
    object.shift_insert(0, key.to_owned(), value.into());
}

fn address(text: &str) -> Result<IpAddr, String> {
    text.trim().parse().map_err(|_| format!("{text:?} is not an IP address"))
}

fn prefix(text: &str) -> Result<IpNet, String> {
    let bad = || format!("{text:?} is not a prefix of the form ADDRESS/LENGTH");
    let (start, length) = text.split_once('/').ok_or_else(bad)?;
    IpNet::new(address(start)?, length.trim().parse().map_err(|_| bad())?).map_err(|_| bad())
}

/// A list key cannot be left out, so the empty string stands for an absent one.
fn add_empty(object: &mut Object, keys: &[&str]) -> Result<(), String> {
    for key in keys {
        object.entry(*key).or_insert_with(|| "".into());
    }
    Ok(())
}

fn drop_empty(object: &mut Object, keys: &[&str]) -> Result<(), String> {
    object.retain(|key, value| !(keys.contains(&key.as_str()) && *value == ""));
    Ok(())
}

fn list_hosts_database(server: &mut Object, _: &OptionCodes) -> Result<(), String> {
    let Some(database) = server.shift_remove("hosts-database") else { return Ok(()) };
    match server.insert("hosts-databases".to_owned(), vec![database].into()) {
        Some(_) => Err("hosts-database and hosts-databases are both given; keep hosts-databases".to_owned()),
        None => Ok(()),
    }
}

/// Kea keeps the host bits of a subnet's prefix, and YANG clears them.
fn split_subnet(subnet: &mut Object, _: &OptionCodes) -> Result<(), String> {
    let written = prefix(&required_text(subnet, "subnet")?)?;
    put(subnet, "subnet", written.trunc());
    if written.addr() != written.network() {
        put(subnet, "subnet-address", written.addr());
    }
    Ok(())
}

fn join_subnet(subnet: &mut Object) -> Result<(), String> {
    let Some(start) = take_text(subnet, "subnet-address")? else { return Ok(()) };
    let network = prefix(subnet.get("subnet").and_then(Value::as_str).unwrap_or_default())?;
    if !network.contains(&address(&start)?) {
        return Err(format!("subnet-address {start} is outside subnet {network}; change it or delete it"));
    }
    put(subnet, "subnet", format!("{start}/{}", network.prefix_len()));
    Ok(())
}

fn split_pool(pool: &mut Object, _: &OptionCodes) -> Result<(), String> {
    let text = required_text(pool, "pool")?;
    let (start, end) = match text.split_once('-') {
        Some((start, end)) => (address(start)?, address(end)?),
        None => {
            let block = prefix(&text)?;
            put(pool, "prefix", block);
            (block.network(), block.broadcast())
        }
    };
    put(pool, "start-address", start);
    put(pool, "end-address", end);
    Ok(())
}

fn join_pool(pool: &mut Object) -> Result<(), String> {
    let (start, end) = (required_text(pool, "start-address")?, required_text(pool, "end-address")?);
    let text = match take_text(pool, "prefix")? {
        None => format!("{start} - {end}"),
        Some(text) => {
            let block = prefix(&text)?;
            if (block.network(), block.broadcast()) != (address(&start)?, address(&end)?) {
                return Err(format!("prefix {text} is not the range {start} - {end}; change it or delete it"));
            }
            text
        }
    };
    put_first(pool, "pool", text);
    Ok(())
}

const PD_PREFIXES: [(&str, &str); 2] = [("excluded-prefix", "excluded-prefix-len"), ("prefix", "prefix-len")];

fn join_pd_pool(pool: &mut Object, _: &OptionCodes) -> Result<(), String> {
    for (start_key, length_key) in PD_PREFIXES {
        match (take_text(pool, start_key)?, pool.shift_remove(length_key)) {
            (Some(start), Some(length)) => put(pool, start_key, format!("{start}/{length}")),
            (None, None) => {}
            _ => return Err(format!("{start_key} and {length_key} must be given together")),
        }
    }
    Ok(())
}

fn split_pd_pool(pool: &mut Object) -> Result<(), String> {
    for (start_key, length_key) in PD_PREFIXES {
        if let Some(text) = take_text(pool, start_key)? {
            let block = prefix(&text)?;
            put_first(pool, length_key, block.prefix_len());
            put_first(pool, start_key, block.addr().to_string());
        }
    }
    Ok(())
}

fn texts<'a>(object: &'a Object, key: &str) -> Vec<&'a str> {
    object.get(key).and_then(Value::as_array).into_iter().flatten().filter_map(Value::as_str).collect()
}

/// The index of the reserved prefix that an excluded prefix belongs to.
fn owner(reserved: &[&str], excluded: &str) -> Result<usize, String> {
    let part = prefix(excluded)?;
    let found = reserved.iter().position(|whole| prefix(whole).is_ok_and(|whole| whole.contains(&part)));
    found.ok_or_else(|| format!("excluded prefix {excluded} is inside none of the reserved prefixes"))
}

fn host_to_yang(host: &mut Object, _: &OptionCodes) -> Result<(), String> {
    let given: Vec<&str> = IDENTIFIERS.iter().copied().filter(|kind| host.contains_key(*kind)).collect();
    let [kind] = given[..] else {
        return Err(format!("a reservation needs exactly one of {}", IDENTIFIERS.join(", ")));
    };
    let mut identifier = required_text(host, kind)?;
    // A key cannot have both kinds of quotation mark, and Kea takes the same bytes in hex.
    if let Some(text) = identifier.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\''))
        && text.contains('"')
    {
        identifier = text.bytes().map(|byte| format!("{byte:02x}")).collect();
    }
    put(host, "identifier-type", kind);
    put(host, "identifier", identifier);

    // JSON pairs the two lists by index, with "" where nothing is excluded.
    let (reserved, excluded) = (texts(host, "prefixes"), texts(host, "excluded-prefixes"));
    if !excluded.is_empty() && excluded.len() != reserved.len() {
        return Err("excluded-prefixes needs one entry for each of prefixes; write \"\" for none".to_owned());
    }
    for (index, part) in excluded.iter().enumerate().filter(|(_, part)| !part.is_empty()) {
        if owner(&reserved, part)? != index {
            return Err(format!("excluded prefix {part} does not belong to {}", reserved[index]));
        }
    }
    if let Some(Value::Array(excluded)) = host.get_mut("excluded-prefixes") {
        excluded.retain(|part| part != "");
    }
    Ok(())
}

fn host_to_json(host: &mut Object) -> Result<(), String> {
    let (kind, identifier) = (required_text(host, "identifier-type")?, required_text(host, "identifier")?);
    put_first(host, &kind, identifier);

    let (reserved, excluded) = (texts(host, "prefixes"), texts(host, "excluded-prefixes"));
    if excluded.is_empty() {
        return Ok(());
    }
    let mut paired = vec![""; reserved.len()];
    for part in excluded {
        let index = owner(&reserved, part)?;
        if !std::mem::replace(&mut paired[index], part).is_empty() {
            return Err(format!("prefix {} has more than one excluded prefix", reserved[index]));
        }
    }
    let paired = Value::from(paired);
    host.insert("excluded-prefixes".to_owned(), paired);
    Ok(())
}

fn add_space(option: &mut Object, codes: &OptionCodes) -> Result<(), String> {
    option.entry("space").or_insert_with(|| codes.default_space().into());
    Ok(())
}

fn add_option_keys(option: &mut Object, codes: &OptionCodes) -> Result<(), String> {
    add_space(option, codes)?;
    if !option.contains_key("code") {
        let name = option.get("name").and_then(Value::as_str).ok_or("an option needs a code or a name")?;
        let space = option["space"].as_str().unwrap_or_default();
        let code = codes.find(space, name).ok_or_else(|| {
            format!("no option named {name:?} is defined in space {space:?}; give its code, or add an option-def")
        })?;
        option.insert("code".to_owned(), code);
    }
    add_empty(option, &["data"])
}
