//! Takes lease updates to one peer, in their order, and as many as possible in one command.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures_util::{StreamExt, stream};
use nestor_dhcp_core::hook::result::{CONFLICT, EMPTY, ERROR, SUCCESS, UNSUPPORTED};
use nestor_dhcp_core::{Family, Lease};
use nestor_kea_api::lease_for_peer;
use serde_json::json;
use tokio::sync::{mpsc, oneshot};
use tracing::warn;

use crate::machine::Delivery;
use crate::peer::{Answer, FORBIDDEN, PATIENCE, Peer, result_of};

const QUEUE: usize = 16_384;
const BATCH: usize = 256;
/// How many commands are under way at once, for a peer that takes one DHCPv4 lease in each.
const CONNECTIONS: usize = 4;

/// What one packet did.
pub struct Update<F: Family> {
    pub stored: Vec<Lease<F>>,
    pub deleted: Vec<Lease<F>>,
}

type Parcel<F> = (Arc<Update<F>>, oneshot::Sender<Delivery>);

pub struct Courier<F: Family> {
    pub peer: Arc<Peer>,
    queue: mpsc::Sender<Parcel<F>>,
}

impl<F: Family> Courier<F> {
    /// Its task ends when it is dropped.
    pub fn start(peer: Peer) -> Self {
        let ((queue, parcels), peer) = (mpsc::channel(QUEUE), Arc::new(peer));
        tokio::spawn(work(peer.clone(), parcels));
        Self { peer, queue }
    }

    /// Queues it at once. The future need not be awaited.
    pub fn send(&self, update: Arc<Update<F>>) -> impl Future<Output = Delivery> + use<F> {
        let (done, delivery) = oneshot::channel();
        let _ = self.queue.try_send((update, done));
        async { delivery.await.unwrap_or(Delivery::Failed) }
    }
}

async fn work<F: Family>(peer: Arc<Peer>, mut parcels: mpsc::Receiver<Parcel<F>>) {
    // Kea has no lease4-bulk-apply. After a failure there may be another program at that address.
    let (mut waiting, mut takes_bulk) = (Vec::new(), true);
    while !waiting.is_empty() || parcels.recv_many(&mut waiting, BATCH).await > 0 {
        let mut seen = HashSet::new();
        let mut is_new =
            |update: &Update<F>| update.stored.iter().chain(&update.deleted).all(|it| seen.insert(it.address));
        let count = waiting.iter().take_while(|parcel| is_new(&parcel.0)).count().max(1);
        let batch: Vec<Parcel<F>> = waiting.drain(..count).collect();
        if takes_bulk {
            let answer = bulk(&peer, batch.iter().map(|parcel| &*parcel.0)).await;
            let is_unknown = F::IS_V4 && answer.as_ref().is_ok_and(|it| matches!(it.result, UNSUPPORTED | FORBIDDEN));
            // One bad lease fails a whole command, so each is then sent by itself.
            let is_settled =
                count == 1 && !F::IS_V4 || answer.as_ref().ok().is_none_or(|it| judge(it) == Delivery::Done);
            takes_bulk = !is_unknown;
            if is_settled {
                let delivery = conclude(&peer, answer);
                batch.into_iter().for_each(|parcel| parcel.1.send(delivery).unwrap_or_default());
                continue;
            }
        }
        let (peer, has_failed) = (&*peer, &AtomicBool::new(false));
        let deliver = |(update, done): Parcel<F>| async move {
            let delivery = if has_failed.load(Relaxed) { Delivery::Failed } else { single(peer, &update).await };
            has_failed.fetch_or(delivery == Delivery::Failed, Relaxed);
            let _ = done.send(delivery);
        };
        stream::iter(batch).for_each_concurrent(CONNECTIONS, deliver).await;
        takes_bulk |= has_failed.load(Relaxed);
    }
}

async fn bulk<'a, F: Family>(
    peer: &Peer,
    updates: impl Iterator<Item = &'a Update<F>> + Clone,
) -> Result<Answer, String> {
    let mut arguments = json!({"origin": "ha-partner"});
    arguments["leases"] = updates.clone().flat_map(|it| &it.stored).map(lease_for_peer).collect();
    arguments["deleted-leases"] = updates.flat_map(|it| &it.deleted).map(lease_for_peer).collect();
    peer.ask("lease#-bulk-apply", arguments, PATIENCE).await
}

async fn single<F: Family>(peer: &Peer, update: &Update<F>) -> Delivery {
    if !F::IS_V4 {
        return conclude(peer, bulk(peer, std::iter::once(update)).await);
    }
    let mut worst = Delivery::Done;
    for (command, leases) in [("lease4-del", &update.deleted), ("lease4-update", &update.stored)] {
        for lease in leases {
            let mut arguments = lease_for_peer(lease);
            (arguments["force-create"], arguments["origin"]) = (true.into(), "ha-partner".into());
            worst = worst.max(conclude(peer, peer.ask(command, arguments, PATIENCE).await));
        }
    }
    worst
}

fn judge(answer: &Answer) -> Delivery {
    let of = |result| match result {
        SUCCESS | EMPTY => Delivery::Done,
        CONFLICT => Delivery::Rejected,
        _ => Delivery::Failed,
    };
    let failures = ["failed-leases", "failed-deleted-leases"].map(|key| answer.arguments[key].as_array());
    let results = failures.into_iter().flatten().flatten().map(|failure| result_of(failure).unwrap_or(ERROR));
    results.chain([answer.result]).map(of).max().unwrap_or(Delivery::Done)
}

fn conclude(peer: &Peer, answer: Result<Answer, String>) -> Delivery {
    let judged = answer.and_then(|answer| match judge(&answer) {
        Delivery::Failed => Err(answer.text),
        Delivery::Rejected => {
            warn!("NESTOR_HA_LEASE_REJECTED by {:?}: {:?}", peer.name, answer.text);
            Ok(Delivery::Rejected)
        }
        Delivery::Done => Ok(Delivery::Done),
    });
    peer.note(judged).unwrap_or(Delivery::Failed)
}
