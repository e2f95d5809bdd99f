//! `libdhcp_host_cache.so`: reservations that are kept in memory alone, from RADIUS or from commands.

mod cache;
mod commands;
mod form;

use std::path::PathBuf;
use std::sync::Arc;

use nestor_dhcp_core::hook::{Context, Hook, Opener, Reads, Setup, Site, Step, Vocabulary, failure};
use nestor_dhcp_core::{Prefix, Protocol, SubnetId};
use serde_json::Value;

pub use self::cache::{Cache, Cached, Key, Shared};

pub const FILE_NAME: &str = "libdhcp_host_cache.so";
pub const GLOBAL: SubnetId = SubnetId(0);

struct HostCache<F: Protocol> {
    cache: Shared,
    maximum: usize,
    vocabulary: Arc<Vocabulary<F>>,
    site: Arc<dyn Site<F>>,
    folder: PathBuf,
}

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS);
    let maximum = setup.parameters.only(&["maximum"]).read::<u32>("maximum").unwrap_or(0) as usize;
    let vocabulary = setup.vocabulary.clone();
    Some(Box::new(move |environment| {
        let (site, folder) = (environment.site.clone(), environment.folder.clone());
        Ok(Arc::new(HostCache { cache: Cache::of(environment)?, maximum, vocabulary, site, folder }))
    }))
}

/// Gives the packet's client a reservation, unless that no longer fits the configuration.
pub fn supply<F: Protocol>(context: &mut Context<'_, F>, vocabulary: &Vocabulary<F>, entry: &Cached) {
    let subnet = Some(entry.key.2).filter(|id| *id != GLOBAL);
    let host = (!entry.is_negative).then(|| vocabulary.host(context.snapshot.config(), subnet, &entry.host).ok());
    context.asks().hosts.extend(host.flatten().map(|host| (subnet, host)));
}

impl<F: Protocol> Hook<F> for HostCache<F> {
    fn start(&self) {
        let mut cache = self.cache.write();
        cache.maximum = self.maximum;
        cache.trim();
    }

    fn hosts(&self, context: &mut Context<'_, F>) -> Step<F> {
        let config = context.snapshot.config();
        let subnets = context.subnet.into_iter().flat_map(|subnet| config.subnets.link_of(subnet).map(|it| it.id));
        for (subnet, kind) in
            subnets.chain([GLOBAL]).flat_map(|id| config.host_identifiers.iter().map(move |kind| (id, *kind)))
        {
            let entry = context.identifier(kind).and_then(|id| self.cache.read().get(&(kind, id.into(), subnet)));
            entry.inspect(|entry| supply(context, &self.vocabulary, entry));
        }
        Step::Continue
    }

    fn withholds(&self, subnet: SubnetId, prefix: Prefix<F::Addr>) -> bool {
        [subnet, GLOBAL].into_iter().any(|subnet| {
            self.cache.read().overlapping(subnet, [prefix.first(), prefix.last()].map(Into::into)).next().is_some()
        })
    }

    fn command(&self, name: &str, arguments: &Value) -> Option<Value> {
        self.answer(name.strip_prefix("cache-")?, arguments).unwrap_or_else(|reason| Some(failure(reason)))
    }

    fn is_pure(&self) -> bool {
        true
    }
}
