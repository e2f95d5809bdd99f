//! A configuration as Kea's commands show it: with defaults and inherited values filled in, and in standard forms.

mod defaults;

use std::marker::PhantomData;

use nestor_dhcp_core::config::IdentifierKind;
use nestor_dhcp_core::hex::{self, Colons};
use nestor_dhcp_core::option::{standard_code, standard_name};
use nestor_dhcp_core::{Address, AddressRange, Family, Prefix};
use serde_json::{Map, Value, json};

pub const NETWORKS: &str = "shared-networks";
const SUPPLIED: &str = "relay-supplied-options";
const ALWAYS_SUPPLIED: &str = "65";

/// The list under `key`, which is empty if there is none.
pub fn list<'a>(scope: &'a Value, key: &str) -> &'a [Value] {
    scope[key].as_array().map_or(&[], Vec::as_slice)
}

/// The list under `key` in an object, made if there is none.
pub fn list_mut<'a>(scope: &'a mut Value, key: &str) -> &'a mut Vec<Value> {
    if !scope[key].is_array() {
        scope[key] = json!([]);
    }
    let Value::Array(list) = &mut scope[key] else { unreachable!("it has just been made a list") };
    list
}

/// Adds the members of `defaults` that `scope` lacks, at any depth.
fn fill(scope: &mut Value, defaults: &Value) {
    let Some((scope, defaults)) = scope.as_object_mut().zip(defaults.as_object()) else { return };
    for (key, default) in defaults {
        fill(scope.entry(key).or_insert_with(|| default.clone()), default);
    }
}

/// A copy of an object without the members `left_out`, which may be large.
fn copy(scope: &Value, left_out: &[&str]) -> Value {
    let members = scope.as_object().into_iter().flatten().filter(|(key, _)| !left_out.contains(&key.as_str()));
    let mut copy: Map<_, _> = members.map(|(key, value)| (key.clone(), value.clone())).collect();
    if let Some(comment) = copy.remove("comment") {
        fill(copy.entry("user-context").or_insert(json!({})), &json!({"comment": comment}));
    }
    copy.into()
}

/// Gives a subnet that leaves its shared network the values that it has inherited from there.
pub fn keep_inherited(subnet: &mut Value, network: &Value) {
    for key in defaults::INHERITED {
        network.get(key).filter(|_| subnet.get(key).is_none()).inspect(|value| subnet[key] = (*value).clone());
    }
}

pub fn host_identifier(host: &Value) -> Option<(IdentifierKind, Vec<u8>)> {
    IdentifierKind::ALL.into_iter().find_map(|kind| Some((kind, hex::decode_or_quoted(host[kind.key()].as_str()?)?)))
}

fn pool_range<F: Family>(pool: &Value) -> Option<AddressRange<F::Addr>> {
    let text = pool["pool"].as_str()?;
    text.parse().ok().or_else(|| text.parse().ok().map(Prefix::range))
}

/// The first address of a pool of either kind.
pub fn pool_start<F: Family>(pool: &Value) -> Option<F::Addr> {
    pool_range::<F>(pool).map(AddressRange::first).or_else(|| pool["prefix"].as_str()?.parse().ok())
}

pub fn agent(config: &Value) -> Value {
    let mut agent = copy(config, &[]);
    fill(&mut agent, &defaults::agent());
    agent
}

pub fn ddns(config: &Value) -> Value {
    let mut ddns = copy(config, &[]);
    fill(&mut ddns, &defaults::ddns());
    ddns
}

pub fn server<F: Family>(config: &Value) -> Value {
    let expander = Expander::<F>::new(config);
    let mut server = expander.globals.clone();
    server["option-data"] = expander.options(config, &Value::Null);
    if let Some(flags) = server.get_mut("compatibility").and_then(Value::as_object_mut) {
        flags.retain(|_, flag| *flag == true);
    }
    if !F::IS_V4 && !list(&server, SUPPLIED).contains(&ALWAYS_SUPPLIED.into()) {
        list_mut(&mut server, SUPPLIED).insert(0, ALWAYS_SUPPLIED.into());
    }
    server["option-def"] = expander.definitions(config);
    server[F::SUBNETS] = expander.subnets(config, None, true);
    server[NETWORKS] = list(config, NETWORKS).iter().map(|network| expander.network(network, true)).collect();
    for (key, expand) in [("reservations", Expander::host as fn(&_, &_) -> _), ("client-classes", Expander::class)] {
        if !list(config, key).is_empty() {
            server[key] = list(config, key).iter().map(|entry| expand(&expander, entry)).collect();
        }
    }
    server
}

pub struct Expander<'a, F> {
    config: &'a Value,
    /// The server's own settings, with the defaults.
    globals: Value,
    family: PhantomData<F>,
}

impl<'a, F: Family> Expander<'a, F> {
    pub fn new(config: &'a Value) -> Self {
        let mut globals = copy(config, &[F::SUBNETS, NETWORKS, "reservations", "client-classes", "option-data"]);
        fill(&mut globals, &defaults::server::<F>());
        Self { config, globals, family: PhantomData }
    }

    /// `class` is the one that it is in, which may define it.
    pub fn option(&self, option: &Value, class: &Value) -> Value {
        let mut option = copy(option, &[]);
        fill(&mut option, &json!({"space": F::SPACE, "csv-format": true, "always-send": false, "never-send": false}));
        let (space, name) = (option["space"].as_str().unwrap_or_default(), option["name"].as_str());
        let code = option["code"].as_u64().and_then(|code| u16::try_from(code).ok());
        let is_it = |it: &&Value| {
            it["space"].as_str().unwrap_or(F::SPACE) == space
                && ["code", "name"].iter().any(|key| it[key] == option[key])
        };
        let defined = list(class, "option-def").iter().chain(list(self.config, "option-def")).find(is_it);
        let identity = defined.map(|it| json!({"code": it["code"], "name": it["name"]})).or_else(|| {
            let code = code.or_else(|| standard_code::<F>(space, name?))?;
            Some(json!({"code": code, "name": standard_name::<F>(space, code)?}))
        });
        fill(&mut option, &identity.unwrap_or_default());
        if option["csv-format"] == false || option.get("data").is_none() {
            option["csv-format"] = false.into();
            let bytes = hex::decode_or_quoted(option["data"].as_str().unwrap_or_default());
            option["data"] = data_encoding::HEXUPPER.encode(&bytes.unwrap_or_default()).into();
        }
        option
    }

    fn options(&self, scope: &Value, class: &Value) -> Value {
        list(scope, "option-data").iter().map(|option| self.option(option, class)).collect()
    }

    fn definitions(&self, scope: &Value) -> Value {
        let defaults = json!({"space": F::SPACE, "array": false, "encapsulate": "", "record-types": ""});
        list(scope, "option-def").iter().map(|definition| self.entry(definition, &[], &defaults, false)).collect()
    }

    fn entry(&self, entry: &Value, left_out: &[&str], defaults: &Value, has_options: bool) -> Value {
        let mut shown = copy(entry, left_out);
        fill(&mut shown, defaults);
        if has_options {
            shown["option-data"] = self.options(entry, entry);
        }
        let renamed = [("client-class", "client-classes"), ("require-client-classes", "evaluate-additional-classes")];
        for (old, new) in renamed.into_iter().chain([("only-if-required", "only-in-additional-list")]) {
            match shown.as_object_mut().and_then(|shown| shown.remove(old)) {
                Some(Value::String(name)) if name.is_empty() => {}
                Some(name @ Value::String(_)) => shown[new] = json!([name]),
                value => value.into_iter().for_each(|value| shown[new] = value),
            }
        }
        shown
    }

    pub fn class(&self, class: &Value) -> Value {
        let mut shown = self.entry(class, &[], &defaults::boot::<F>(), true);
        if F::IS_V4 {
            shown["option-def"] = self.definitions(class);
        }
        shown
    }

    pub fn host(&self, host: &Value) -> Value {
        let mut shown = self.entry(host, &[], &defaults::boot::<F>(), true);
        fill(&mut shown, &json!({"hostname": "", "client-classes": []}));
        if !F::IS_V4 {
            fill(&mut shown, &json!({"ip-addresses": [], "prefixes": []}));
        }
        if let Some((kind, bytes)) = host_identifier(host) {
            let is_spaced = matches!(kind, IdentifierKind::HwAddress | IdentifierKind::Duid);
            shown[kind.key()] =
                if is_spaced { Colons(&bytes).to_string() } else { data_encoding::HEXUPPER.encode(&bytes) }.into();
        }
        shown
    }

    fn pools(&self, subnet: &Value, key: &str) -> Value {
        let mut pools: Vec<_> =
            list(subnet, key).iter().map(|pool| self.entry(pool, &[], &Value::Null, true)).collect();
        pools.sort_by_cached_key(pool_start::<F>);
        for pool in &mut pools {
            let Some(range) = pool_range::<F>(pool) else { continue };
            let host_bits = (range.first().to_u128() ^ range.last().to_u128()).count_ones() as u8;
            pool["pool"] = match Prefix::new(range.first(), F::Addr::BITS - host_bits).filter(|it| it.range() == range)
            {
                Some(prefix) => prefix.to_string().into(),
                None => format!("{}-{}", range.first(), range.last()).into(),
            };
        }
        pools.into()
    }

    /// A shared network or a subnet, without the lists in it.
    fn link(&self, link: &Value, network: Option<&Value>) -> Value {
        let mut shown = self.entry(link, &[F::SUBNETS, "reservations", "pools", "pd-pools"], &Value::Null, true);
        for key in defaults::INHERITED.iter().filter(|key| link.get(key).is_none()) {
            network.and_then(|it| it.get(key)).or(self.globals.get(key)).inspect(|value| shown[key] = (*value).clone());
        }
        for key in ["valid-lifetime", "preferred-lifetime"] {
            if let Some(value) = shown.get(key).cloned() {
                fill(&mut shown, &json!({format!("min-{key}"): value, format!("max-{key}"): value}));
            }
        }
        for key in ["interface", "interface-id", "server-hostname", "boot-file-name"] {
            shown.as_object_mut().filter(|_| link[key] == "").map(|shown| shown.remove(key));
        }
        fill(&mut shown, &json!({"relay": {"ip-addresses": []}}));
        if !F::IS_V4 && network.is_none() {
            fill(&mut shown, &json!({"rapid-commit": false}));
        }
        shown
    }

    pub fn subnet(&self, subnet: &Value, network: Option<&Value>, with_hosts: bool) -> Value {
        let mut shown = self.link(subnet, network);
        shown["pools"] = self.pools(subnet, "pools");
        match F::IS_V4 {
            true => fill(&mut shown, &json!({"4o6-interface": "", "4o6-interface-id": "", "4o6-subnet": ""})),
            false => shown["pd-pools"] = self.pools(subnet, "pd-pools"),
        }
        if with_hosts {
            shown["reservations"] = list(subnet, "reservations").iter().map(|host| self.host(host)).collect();
        }
        shown
    }

    fn subnets(&self, scope: &Value, network: Option<&Value>, with_hosts: bool) -> Value {
        let mut subnets: Vec<_> =
            list(scope, F::SUBNETS).iter().map(|it| self.subnet(it, network, with_hosts)).collect();
        subnets.sort_by_key(|subnet| subnet["id"].as_u64());
        subnets.into()
    }

    pub fn network(&self, network: &Value, with_hosts: bool) -> Value {
        let mut shown = self.link(network, None);
        shown[F::SUBNETS] = self.subnets(network, Some(network), with_hosts);
        shown
    }
}
