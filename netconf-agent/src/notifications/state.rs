//! The state of the stream and of the subscriptions.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use nestor_datastore::{Connection, Datastore, Refusal, Result, Source, Subscription};
use nestor_yang::{REPLAYED, date_and_time};
use yang5::data::DataTree;

use super::Subscriptions;

const MODULE: &str = "ietf-subscribed-notifications";
const DESCRIPTION: &str = "Every notification of this server";

pub fn provide(connection: &Connection, subscriptions: Arc<Subscriptions>) -> Result<[Subscription; 3]> {
    let streams =
        |module: &str, root: &'static str, list: &'static str, replay: [&'static str; 2], flag: &'static str| {
            let (own, started) = (connection.clone(), SystemTime::now());
            connection.subscribe_state(module, root, move |_, tree: &mut DataTree<'_>| {
                let oldest = REPLAYED.iter().filter_map(|module| own.replay(module).ok()?.1).min().unwrap_or(started);
                let leaves = [
                    ("description", DESCRIPTION.to_owned()),
                    (replay[0], flag.to_owned()),
                    (replay[1], date_and_time(oldest)),
                ];
                put(tree, &format!("{root}{list}[name='NETCONF']"), leaves)
            })
        };
    Ok([
        streams(
            "nc-notifications",
            "/nc-notifications:netconf",
            "/streams/stream",
            ["replaySupport", "replayLogCreationTime"],
            "true",
        )?,
        streams(
            MODULE,
            "/ietf-subscribed-notifications:streams",
            "/stream",
            ["replay-support", "replay-log-creation-time"],
            "",
        )?,
        connection.subscribe_state(MODULE, "/ietf-subscribed-notifications:subscriptions", move |_, tree| {
            list(&subscriptions, tree)
        })?,
    ])
}

fn put<'a>(
    tree: &mut DataTree<'_>,
    entry: &str,
    leaves: impl IntoIterator<Item = (&'a str, String)>,
) -> std::result::Result<(), Refusal> {
    leaves
        .into_iter()
        .try_for_each(|(leaf, value)| Ok(tree.new_path(&format!("{entry}/{leaf}"), Some(&value), false).map(drop)?))
}

fn list(subscriptions: &Subscriptions, tree: &mut DataTree<'_>) -> std::result::Result<(), Refusal> {
    let identity =
        |datastore: Datastore| ("ietf-yang-push:datastore", format!("ietf-datastores:{datastore:?}").to_lowercase());
    for (id, entry) in subscriptions.0.lock().iter().filter(|(_, entry)| !entry.is_plain) {
        let (target, filter) = match entry.source {
            Source::Stream { .. } => (vec![("stream", "NETCONF".to_owned())], "stream-xpath-filter"),
            Source::Periodic { datastore, period, .. } => (
                vec![identity(datastore), ("ietf-yang-push:periodic/period", (period / 10).to_string())],
                "ietf-yang-push:datastore-xpath-filter",
            ),
            Source::OnChange { datastore, dampening, .. } => {
                let timing = ("ietf-yang-push:on-change/dampening-period", (dampening / 10).to_string());
                (vec![identity(datastore), timing], "ietf-yang-push:datastore-xpath-filter")
            }
        };
        let path = format!("/{MODULE}:subscriptions/subscription[id='{id}']");
        let terms = [
            entry.xpath.clone().map(|xpath| (filter, xpath)),
            entry.stop.map(|stop| ("stop-time", date_and_time(stop))),
        ];
        put(tree, &path, target.into_iter().chain(terms.into_iter().flatten()))?;
        let receiver = format!("{path}/receivers/receiver[name='NETCONF session {}']", entry.session);
        put(
            tree,
            &receiver,
            [("sent-event-records", entry.sent.load(Relaxed).to_string()), ("state", "active".to_owned())],
        )?;
    }
    Ok(())
}
