//! The inheritable settings. As in Kea, each key is inherited on its own, and checked where it lands.

use std::net::Ipv4Addr;
use std::sync::{Arc, LazyLock};

use regex::bytes::Regex;

use super::{Builder, address};
use crate::config::{
    Allocator, BootFields, ConflictResolution, DnsUpdates, LifetimeRange, Naming, Parameters, ReplaceClientName,
};
use crate::family::Family;
use crate::grammar::Node;
use crate::types::Lifetime;

/// The keys of a lifetime's minimum, default and maximum.
type LifetimeKeys = [&'static str; 3];

pub(super) const VALID: LifetimeKeys = ["min-valid-lifetime", "valid-lifetime", "max-valid-lifetime"];
pub(super) const PREFERRED: LifetimeKeys = ["min-preferred-lifetime", "preferred-lifetime", "max-preferred-lifetime"];

const DEFAULT_VALID: Lifetime = Lifetime(7200);
const DEFAULT_INVALID_CHARACTERS: &str = "[^A-Za-z0-9.-]";

const ALLOCATORS: [(&str, Allocator); 3] =
    [("iterative", Allocator::Iterative), ("random", Allocator::Random), ("flq", Allocator::Flq)];

const REPLACE_CLIENT_NAME: [(&str, ReplaceClientName); 4] = [
    ("never", ReplaceClientName::Never),
    ("always", ReplaceClientName::Always),
    ("when-present", ReplaceClientName::WhenPresent),
    ("when-not-present", ReplaceClientName::WhenNotPresent),
];

/// A subnet that has no other keys has the parameters of the scope around it.
const NOT_PARAMETERS: [&str; 13] = [
    "id",
    "subnet",
    "pools",
    "pd-pools",
    "option-data",
    "reservations",
    "relay",
    "interface",
    "interface-id",
    "client-classes",
    "evaluate-additional-classes",
    "user-context",
    "comment",
];

impl<'a, F: Family> Builder<'a, F> {
    /// `around` are those of the subnet's shared network, or of the server.
    pub(super) fn subnet_parameters(&mut self, subnet: &Node<'a>, around: &Parameters) -> Parameters {
        let mut keys = subnet.value().as_object().into_iter().flat_map(|members| members.keys());
        if keys.all(|key| NOT_PARAMETERS.contains(&key.as_str())) { around.clone() } else { self.parameters(subnet) }
    }

    pub fn parameters(&mut self, scope: &Node<'a>) -> Parameters {
        let get = |key| scope.inherited(key);
        let flag = |key, default| get(key).and_then(|node| node.value().as_bool()).unwrap_or(default);
        let seconds = |key| get(key).and_then(|node| node.as_integer()).map(Lifetime);
        let fraction = |key, default| get(key).and_then(|node| node.value().as_f64()).unwrap_or(default);
        let allocator = |key| get(key).and_then(|node| node.as_word(&ALLOCATORS)).unwrap_or_default();
        let fixed = LifetimeRange { min: DEFAULT_VALID, default: DEFAULT_VALID, max: DEFAULT_VALID };
        Parameters {
            valid_lifetime: lifetime_range(VALID, Some(DEFAULT_VALID), get).unwrap_or(fixed),
            preferred_lifetime: lifetime_range(PREFERRED, None, get),
            offer_lifetime: seconds("offer-lifetime").unwrap_or_default(),
            renew_timer: seconds("renew-timer"),
            rebind_timer: seconds("rebind-timer"),
            calculate_tee_times: flag("calculate-tee-times", !F::IS_V4),
            t1_percent: fraction("t1-percent", 0.5),
            t2_percent: fraction("t2-percent", if F::IS_V4 { 0.875 } else { 0.8 }),
            cache_threshold: fraction("cache-threshold", 0.25),
            cache_max_age: seconds("cache-max-age"),
            adaptive_threshold: get("adaptive-lease-time-threshold").and_then(|node| adaptive_threshold(&node)),
            store_extended_info: flag("store-extended-info", false),
            match_client_id: flag("match-client-id", true),
            authoritative: flag("authoritative", false),
            rapid_commit: flag("rapid-commit", false),
            reservations_global: flag("reservations-global", false),
            reservations_in_subnet: flag("reservations-in-subnet", true),
            reservations_out_of_pool: flag("reservations-out-of-pool", false),
            allocator: allocator("allocator"),
            pd_allocator: allocator("pd-allocator"),
            boot: boot_fields(|key| {
                std::iter::successors(Some(scope), |node| node.parent()).find_map(|node| node.filled(key))
            }),
            naming: self.naming(scope),
        }
    }

    /// The naming rules of a pool, if it has any of its own.
    pub(super) fn own_naming(&mut self, pool: &Node<'a>) -> Option<Box<Naming>> {
        pool.members()
            .any(|(key, _)| key.starts_with("ddns-") || key.starts_with("hostname-char-"))
            .then(|| self.naming(pool).into())
    }

    fn naming(&mut self, scope: &Node<'a>) -> Naming {
        let text = |key, default| scope.inherited(key).and_then(|node| node.as_text()).unwrap_or(default);
        let pattern = text("hostname-char-set", DEFAULT_INVALID_CHARACTERS);
        let compiled = self.patterns.entry(pattern).or_insert_with(|| match pattern {
            DEFAULT_INVALID_CHARACTERS => USUAL_PATTERN.clone(),
            _ => compile(pattern),
        });
        let source = scope.inherited("hostname-char-set").unwrap_or_else(|| scope.clone());
        let replace = scope.inherited("ddns-replace-client-name").and_then(|node| node.as_word(&REPLACE_CLIENT_NAME));
        Naming {
            invalid_characters: source.accept(compiled.clone()).filter(|_| !pattern.is_empty()),
            replacement: text("hostname-char-replacement", "").into(),
            qualifying_suffix: text("ddns-qualifying-suffix", "").into(),
            generated_prefix: text("ddns-generated-prefix", "myhost").into(),
            replace_client_name: replace.unwrap_or_default(),
            updates: dns_updates(scope),
        }
    }
}

static USUAL_PATTERN: LazyLock<Result<Arc<Regex>, String>> = LazyLock::new(|| compile(DEFAULT_INVALID_CHARACTERS));

fn compile(pattern: &str) -> Result<Arc<Regex>, String> {
    crate::pattern::compile(pattern).map(Arc::new).map_err(|error| {
        let reason = error.to_string().lines().last().unwrap_or_default().replace("error: ", "");
        format!("{pattern:?} is not a regular expression: {reason}")
    })
}

fn dns_updates(scope: &Node<'_>) -> DnsUpdates {
    if scope.inherited("dhcp-ddns").and_then(|section| section.flag("enable-updates")) != Some(true) {
        return DnsUpdates::default();
    }
    let flag = |key| scope.inherited(key).and_then(|node| node.value().as_bool());
    let ttls = ["ddns-ttl", "ddns-ttl-min", "ddns-ttl-max"];
    let [ttl, least, most] = ttls.map(|key| scope.integer::<u32>(key).filter(|&seconds| seconds > 0));
    if least.zip(most).is_some_and(|(least, most)| least > most) {
        scope.section("ddns-ttl-min").error("ddns-ttl-min is above ddns-ttl-max");
    } else if ttl.is_some() && (least.or(most).is_some() || scope.get("ddns-ttl-percent").is_some()) {
        scope.section("ddns-ttl").error("ddns-ttl cannot stand beside ddns-ttl-percent, ddns-ttl-min or ddns-ttl-max");
    }
    // The closest scope that has either key decides.
    let conflicts = std::iter::successors(Some(scope), |node| node.parent()).find_map(|node| {
        let older =
            node.flag("ddns-use-conflict-resolution").map(|checks| ConflictResolution::ALL[usize::from(!checks)].1);
        node.section("ddns-conflict-resolution-mode").as_word(&ConflictResolution::ALL).or(older)
    });
    DnsUpdates {
        is_enabled: flag("ddns-send-updates").unwrap_or(true),
        overrides_no_update: flag("ddns-override-no-update").unwrap_or(false),
        overrides_client_update: flag("ddns-override-client-update").unwrap_or(false),
        on_renew: flag("ddns-update-on-renew").unwrap_or(false),
        conflicts: conflicts.unwrap_or_default(),
        ttls: ttls.map(|key| scope.inherited(key).and_then(|node| node.as_integer()).unwrap_or(0)),
        ttl_share: scope.inherited("ddns-ttl-percent").and_then(|node| node.value().as_f64()).unwrap_or(0.0),
    }
}

/// A threshold of 1 turns the feature off.
fn adaptive_threshold(node: &Node<'_>) -> Option<f64> {
    match node.value().as_f64()? {
        share if share <= 0.0 || share > 1.0 => {
            node.refuse(format!("adaptive-lease-time-threshold ({share}) must be above 0, and at most 1"))
        }
        share => (share < 1.0).then_some(share),
    }
}

/// The checks that Kea makes only of values that reach a subnet.
pub(super) fn check_for_subnet<F: Family>(subnet: &Node<'_>, parameters: &Parameters) {
    let source = |key| subnet.inherited(key).unwrap_or_else(|| subnet.clone());
    let Parameters { t1_percent, t2_percent, cache_threshold, .. } = *parameters;
    if parameters.calculate_tee_times && !(0.0 < t1_percent && t1_percent < t2_percent && t2_percent < 1.0) {
        let node = subnet.inherited("t1-percent").unwrap_or_else(|| source("t2-percent"));
        node.error(format!(
            "t1-percent ({t1_percent}) must be below t2-percent ({t2_percent}), and both between 0 and 1"
        ));
    }
    if !(0.0..1.0).contains(&cache_threshold) {
        source("cache-threshold").error(format!("cache-threshold ({cache_threshold}) must be from 0 to below 1"));
    }
    if let (Some(renew), Some(rebind)) = (parameters.renew_timer, parameters.rebind_timer)
        && renew > rebind
    {
        source("renew-timer").warn(format!("renew-timer ({renew}) is above rebind-timer ({rebind}); lower it"));
    }
    if !F::IS_V4 && parameters.allocator == Allocator::Flq {
        source("allocator").error("the flq allocator is not for IPv6 addresses; use it as \"pd-allocator\" only");
    }
}

/// A bound that is not given equals the default, and a lone bound stands for the default.
pub(super) fn lifetime_range<'a>(
    keys: LifetimeKeys,
    fallback: Option<Lifetime>,
    get: impl Fn(&'static str) -> Option<Node<'a>>,
) -> Option<LifetimeRange> {
    let [min_key, key, max_key] = keys;
    let [min, default, max] = keys.map(|key| get(key).and_then(|node| node.as_integer()).map(Lifetime));
    let default = match default.or(fallback) {
        Some(default) => default,
        None if min.is_some() && max.is_some() => {
            return get(min_key)?.refuse(format!("{min_key} and {max_key} need a {key} between them"));
        }
        None => min.or(max)?,
    };
    let range = LifetimeRange { min: min.unwrap_or(default), default, max: max.unwrap_or(default) };
    if range.min > default {
        return get(min_key)?.refuse(format!("{min_key} ({}) is above {key} ({default})", range.min));
    }
    if range.max < default {
        return get(max_key)?.refuse(format!("{max_key} ({}) is below {key} ({default})", range.max));
    }
    Some(range)
}

pub(super) fn boot_fields<'a>(get: impl Fn(&'static str) -> Option<Node<'a>>) -> BootFields {
    let filled = |key| get(key).filter(|node| node.as_text() != Some(""));
    // The header's fields end with a NUL (RFC 2131 section 2).
    let text = |key, field_size: usize| {
        let node = filled(key)?;
        let text = node.as_text()?;
        if text.len() >= field_size {
            return node.refuse(format!("{key} has {} bytes, and its field holds {}", text.len(), field_size - 1));
        }
        Some(text.into())
    };
    let next_server = filled("next-server").and_then(|node| match address::<Ipv4Addr>(&node)? {
        Ipv4Addr::UNSPECIFIED => None,
        Ipv4Addr::BROADCAST => node.refuse("next-server cannot be the broadcast address"),
        address => Some(address),
    });
    BootFields {
        next_server,
        server_hostname: text("server-hostname", 64),
        boot_file_name: text("boot-file-name", 128),
    }
}
