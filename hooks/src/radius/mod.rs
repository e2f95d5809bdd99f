//! `libdhcp_radius.so`: reservations and classes from a RADIUS server, and accounting to one.

mod access;
mod accounting;
mod client;
mod dictionary;
mod extras;
mod message;
mod naming;
mod sessions;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nestor_dhcp_core::config::{IdentifierKind, Subnets};
use nestor_dhcp_core::hook::{Act, Change, Context, Hook, Opener, Reads, Setup, Step, Vocabulary};
use nestor_dhcp_core::{Lease, LeaseState, Protocol, Server, SubnetId};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::Semaphore;

use self::access::{Access, Found};
use self::accounting::{Accounting, Status};
use self::client::{Client, Terms};
use self::dictionary::Dictionary;
use self::extras::Extra;
use self::naming::Naming;
use self::sessions::Sessions;
use crate::host_cache::{self, Cache};
use crate::support::commands::{is_from_partner, lease_edits};

const KEAS_DICTIONARY: &str = "/etc/kea/radius/dictionary";
const RESELECT: [&str; 2] = ["reselect-subnet-pool", "reselect-subnet-address"];

struct Radius<F: Protocol> {
    naming: Naming,
    dictionary: Dictionary,
    cache: host_cache::Shared,
    vocabulary: Arc<Vocabulary<F>>,
    server: Server<F>,
    access: Option<Access<F>>,
    accounting: Option<Arc<Accounting>>,
}

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS.and_checked_subnets());
    let own = ["access", "accounting", "dictionary", "session-history", "thread-pool-size"];
    let node = setup.parameters.only(&[&own[..], &RESELECT, &Terms::KEYS, &Naming::KEYS].concat()).clone();
    // Requests wait on the shared runtime, so there are no threads to number.
    node.read::<u32>("thread-pool-size");
    let (access, accounting) = (node.section("access"), node.section("accounting"));
    let judges = client::servers(access.only(&["servers", "attributes", "max-pending-requests"]), 1812);
    let clerks = client::servers(accounting.only(&["servers", "peer-updates"]), 1813);
    let extras: Vec<_> = access.entries("attributes").iter().filter_map(|entry| Extra::read(setup, entry)).collect();
    let most = access
        .read::<u32>("max-pending-requests")
        .filter(|most| *most > 0)
        .map_or(Semaphore::MAX_PERMITS, |most| most as usize);
    if !judges.is_empty() && !setup.has_library(host_cache::FILE_NAME) {
        access.error(format!("RADIUS access needs {} too", host_cache::FILE_NAME));
    } else if !judges.is_empty() && setup.config().early_global_reservations_lookup {
        access.error("RADIUS access cannot go with \"early-global-reservations-lookup\", since it needs the subnet");
    }
    let [follows_pool, follows_address] = RESELECT.map(|key| node.read(key) == Some(true));
    if !judges.is_empty()
        && !follows_address
        && let Some(id) = blind_to_siblings(&setup.config().subnets)
    {
        access.warn(format!(
            "subnet {id} is in a shared network, where an address that RADIUS gives in another subnet needs \
             \"reservations-global\" or \"{}\"",
            RESELECT[1]
        ));
    }
    let [dictionary, history] = ["dictionary", "session-history"]
        .map(|key| node.read::<&str>(key).filter(|it| !it.is_empty()).map(PathBuf::from));
    let (naming, terms, vocabulary) = (Naming::read(setup), Terms::read(&node), setup.vocabulary.clone());
    let counts_partner = accounting.read("peer-updates") != Some(false);
    Some(Box::new(move |environment| {
        // Kea's own file need not be there, since its usual attributes are built in.
        let file = dictionary.map_or(KEAS_DICTIONARY.into(), |path| environment.folder.join(path));
        let dictionary =
            Dictionary::read(Some(&*file).filter(|file| *file != Path::new(KEAS_DICTIONARY) || file.exists()))?;
        let extras = extras.into_iter().map(|extra| extra.resolve(&dictionary)).collect::<Result<_, _>>()?;
        let places =
            |purpose, most| environment.keep(format!("RADIUS {purpose} {most}"), || Ok(Arc::new(Semaphore::new(most))));
        let (pending, waiting) = (places("access", most)?, places("accounting", accounting::MOST_WAITING)?);
        let access = Client::of(judges, terms, environment)?.map(|client| Access {
            client,
            extras,
            pending,
            follows_pool,
            follows_address,
        });
        let history = history.map(|path| environment.folder.join(path));
        let sessions =
            environment.keep(format!("{history:?}"), || Sessions::open(history).map(Mutex::new).map(Arc::new))?;
        let accounting = Client::of(clerks, terms, environment)?
            .map(|client| Accounting::new(client, sessions, waiting, counts_partner).into());
        let (cache, server) = (Cache::of(environment)?, environment.server.clone());
        Ok(Arc::new(Radius { naming, dictionary, cache, vocabulary, server, access, accounting }))
    }))
}

/// The first subnet of a shared network whose reservations cannot hold an address in another of its subnets.
fn blind_to_siblings<F: Protocol>(subnets: &Subnets<F>) -> Option<SubnetId> {
    let has_siblings = |subnet| subnets.network_of(subnet).is_some_and(|network| network.subnets.len() > 1);
    subnets.iter().find(|it| has_siblings(it) && !it.parameters.reservations_global).map(|it| it.id)
}

impl<F: Protocol> Radius<F> {
    fn is_by_client_id(&self) -> bool {
        self.naming.kind == if F::IS_V4 { IdentifierKind::ClientId } else { IdentifierKind::Duid }
    }
}

impl<F: Protocol> Hook<F> for Radius<F> {
    fn stop(&self) {
        self.accounting.iter().for_each(|accounting| accounting.finish());
    }

    fn subnet(&self, context: &mut Context<'_, F>) -> Step<F> {
        self.access.as_ref().map_or(Step::Continue, |access| self.authorize(access, context))
    }

    fn hosts(&self, context: &mut Context<'_, F>) -> Step<F> {
        if let Some(entry) = context.note::<Found>().map(|found| found.0.clone()) {
            host_cache::supply(context, &self.vocabulary, &entry);
        }
        Step::Continue
    }

    fn committed(&self, context: &mut Context<'_, F>) {
        let Some(accounting) = self.accounting.clone() else { return };
        let record = |change: &Change<F>| match change.act {
            Act::Offered | Act::Registered => None,
            Act::Granted | Act::Reused if change.predecessor(context.now).is_some() => {
                Some(self.record(&change.lease, Status::Update))
            }
            Act::Granted | Act::Reused => Some(self.record(&change.lease, Status::Start)),
            Act::Released | Act::Declined | Act::Revoked => Some(self.record(change.old.as_ref()?, Status::Stop)),
        };
        let records: Vec<_> = context.changes().iter().filter_map(record).collect();
        if !records.is_empty() {
            context.once_stored(move || records.into_iter().for_each(|record| accounting.send(record)));
        }
    }

    fn expired(&self, lease: &Lease<F>, _: bool) -> bool {
        if let Some(accounting) = self.accounting.as_ref().filter(|_| lease.state == LeaseState::Assigned) {
            accounting.send(self.record(lease, Status::Stop));
        }
        true
    }

    fn commanded(&self, name: &str, arguments: &Value, result: u16, answer: &Value) {
        let accounting = self.accounting.as_ref().filter(|it| it.counts_partner || !is_from_partner(arguments));
        let Some(accounting) = accounting else { return };
        for (verb, arguments) in lease_edits(name, arguments, result, answer) {
            // As in Kea, a lease that is added counts as an update, not as a start.
            let status = if verb == "del" { Status::Stop } else { Status::Update };
            let lease =
                accounting::described::<F>(arguments).map(|lease| self.server.lease(lease.address).unwrap_or(lease));
            let names_client = |lease: &Lease<F>| !lease.client.id().is_empty() || !lease.client.hardware().is_empty();
            lease.filter(names_client).inspect(|lease| accounting.send(self.record(lease, status)));
        }
    }
}
