//! The operations that make, change and end subscriptions.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::SystemTime;
use std::{mem, thread};

use nestor_datastore::{Datastore, Feed, Source};
use parking_lot::Mutex;

use super::terms::{self, refused};
use super::{Entry, SUBSCRIBED, SharedFeed, delivery};
use crate::limits;
use crate::message::envelope::Reply;
use crate::message::{Layer, RpcError};
use crate::operations::{Outcome, Parameters, Request, invalid};
use crate::session::State;

/// What both `establish-subscription` and `modify-subscription` take.
const TERMS: [&str; 10] = [
    "stream-filter-name",
    "stream-subtree-filter",
    "stream-xpath-filter",
    "stop-time",
    "datastore",
    "selection-filter-ref",
    "datastore-subtree-filter",
    "datastore-xpath-filter",
    "periodic",
    "on-change",
];

/// RFC 5277.
pub fn create(Request { session, schema, element }: Request<'_>) -> Outcome {
    let parameters = Parameters::new(element, &["stream", "filter", "startTime", "stopTime"])?;
    terms::stream(&parameters)?;
    let (replay_from, stop) = (terms::time(&parameters, "startTime")?, terms::time(&parameters, "stopTime")?);
    let bad = |name, reason: &str| Err(RpcError::new(Layer::Protocol, "bad-element", reason).info("bad-element", name));
    match (replay_from, stop) {
        (None, Some(_)) => return Err(RpcError::missing_element(Layer::Protocol, element, "startTime")),
        (Some(start), _) if start > SystemTime::now() => return bad("startTime", "startTime is in the future"),
        (Some(start), Some(stop)) if stop < start => return bad("stopTime", "stopTime is before startTime"),
        _ => {}
    }
    let xpath = parameters.optional("filter").map(|filter| terms::selection(schema, filter)).transpose()?;
    start(session, true, Source::Stream { replay_from }, xpath, stop).map(|_| Reply::Ok)
}

pub fn establish(Request { session, schema, element }: Request<'_>) -> Outcome {
    let parameters = Parameters::new(element, &[&TERMS[..], &["stream", "replay-start-time", "encoding"]].concat())?;
    if parameters.optional("encoding").is_some_and(|it| it.trimmed().rsplit(':').next() != Some("encode-xml")) {
        return Err(refused(
            "ietf-subscribed-notifications:encoding-unsupported",
            "invalid-value",
            "the encoding is XML",
        ));
    }
    let (replay_from, stop) = (terms::time(&parameters, "replay-start-time")?, terms::time(&parameters, "stop-time")?);
    if replay_from.is_some_and(|start| start > SystemTime::now()) {
        return Err(invalid("replay-start-time", "is in the future"));
    }
    if stop.is_some_and(|stop| stop < replay_from.unwrap_or_else(SystemTime::now)) {
        return Err(invalid("stop-time", "is before the start"));
    }
    let of_datastore = parameters.optional("datastore").is_some();
    let source = if of_datastore {
        parameters.refuse(&["stream", "replay-start-time"], "cannot go with <datastore>")?;
        let trigger = terms::trigger(&parameters, parameters.readable_datastore()?)?;
        trigger.ok_or_else(|| RpcError::missing_element(Layer::Protocol, element, "periodic"))?
    } else {
        parameters.refuse(&["periodic", "on-change"], "needs <datastore>")?;
        parameters.required("stream").and_then(|_| terms::stream(&parameters))?;
        Source::Stream { replay_from }
    };
    let xpath = terms::filter(session, schema, &parameters, of_datastore)?;
    let id = start(session, false, source, xpath, stop)?;
    Ok(Reply::Content(format!(r#"<id xmlns="{SUBSCRIBED}">{id}</id>"#)))
}

fn start(
    session: &State,
    is_plain: bool,
    source: Source,
    xpath: Option<String>,
    stop: Option<SystemTime>,
) -> Result<u32, RpcError> {
    let agent = session.agent.clone();
    let own: Vec<bool> =
        agent.subscriptions.0.lock().values().filter(|it| it.session == session.id).map(|it| it.is_plain).collect();
    // RFC 8640 section 3 keeps the two kinds apart, and RFC 5277 allows one.
    if own.iter().any(|&other_is_plain| other_is_plain || is_plain) {
        return Err(RpcError::new(
            Layer::Protocol,
            "operation-not-supported",
            "this session has a subscription that rules this one out",
        ));
    }
    let exhausted =
        |message: String| refused("ietf-subscribed-notifications:insufficient-resources", "resource-denied", message);
    if agent.subscriptions.0.lock().len() >= limits::SUBSCRIPTIONS {
        return Err(exhausted(format!("over the limit of {} subscriptions", limits::SUBSCRIPTIONS)));
    }
    let (own, standing) = agent.rights.session(&session.info.user, Some(session.id))?;
    let (feed, reader) = own.into_feed(&source, xpath.as_deref(), stop)?;
    let (id, sent, mailbox) = (feed.id(), Arc::new(AtomicU64::new(0)), session.mailbox.clone());
    let feed = Arc::new(Mutex::new(Some(feed)));
    agent
        .subscriptions
        .0
        .lock()
        .insert(id, Entry { feed, session: session.id, is_plain, source, xpath, stop, sent: sent.clone() });
    let thread = thread::Builder::new().name("subscription".to_owned());
    if let Err(error) =
        thread.spawn(move || delivery::deliver(&agent, id, &reader, &standing, &mailbox, is_plain, &sent))
    {
        let entry = session.agent.subscriptions.0.lock().remove(&id);
        drop(entry);
        return Err(exhausted(error.to_string()));
    }
    Ok(id)
}

/// A subscription of RFC 8639's, which is the session's own unless `anybodys`.
fn find(session: &State, parameters: &Parameters<'_>, anybodys: bool) -> Result<(u32, SharedFeed, Source), RpcError> {
    let id = parameters.required("id")?.trimmed();
    let table = session.agent.subscriptions.0.lock();
    let found = id.parse().ok().and_then(|id| table.get_key_value(&id));
    let found = found.filter(|(_, entry)| !entry.is_plain && (anybodys || entry.session == session.id));
    let missing = || {
        refused(
            "ietf-subscribed-notifications:no-such-subscription",
            "invalid-value",
            format!("there is no subscription {id} here"),
        )
    };
    found.map(|(id, entry)| (*id, entry.feed.clone(), entry.source.clone())).ok_or_else(missing)
}

pub fn modify(Request { session, schema, element }: Request<'_>) -> Outcome {
    let parameters = Parameters::new(element, &[&TERMS[..], &["id"]].concat())?;
    let (id, feed, source) = find(session, &parameters, false)?;
    let datastore: Option<Datastore> = match source {
        Source::Stream { .. } => None,
        Source::Periodic { datastore, .. } | Source::OnChange { datastore, .. } => Some(datastore),
    };
    if parameters.optional("datastore").is_some() && Some(parameters.readable_datastore()?) != datastore {
        return Err(invalid("datastore", "cannot be changed"));
    }
    let timing = terms::trigger(&parameters, datastore.unwrap_or(Datastore::Running))?;
    if timing.as_ref().is_some_and(|timing| mem::discriminant(timing) != mem::discriminant(&source)) {
        return Err(invalid("id", "is a subscription of another kind"));
    }
    let (xpath, stop) =
        (terms::filter(session, schema, &parameters, datastore.is_some())?, terms::time(&parameters, "stop-time")?);
    feed.lock().as_ref().map_or(Ok(()), |feed| feed.modify(timing.as_ref(), xpath.as_deref(), stop))?;
    if let Some(entry) = session.agent.subscriptions.0.lock().get_mut(&id) {
        (entry.source, entry.xpath, entry.stop) =
            (timing.unwrap_or(source), xpath.or(entry.xpath.take()), stop.or(entry.stop));
    }
    Ok(Reply::Ok)
}

pub fn resync(Request { session, element, .. }: Request<'_>) -> Outcome {
    let (_, feed, source) = find(session, &Parameters::new(element, &["id"])?, false)?;
    if !matches!(source, Source::OnChange { .. }) {
        return Err(refused(
            "ietf-yang-push:no-such-subscription-resync",
            "invalid-value",
            "it does not follow changes",
        ));
    }
    feed.lock().as_ref().map_or(Ok(()), Feed::resync)?;
    Ok(Reply::Ok)
}

pub fn delete(request: Request<'_>) -> Outcome {
    end(request, false, drop)
}

pub fn kill(request: Request<'_>) -> Outcome {
    end(request, true, Feed::terminate)
}

fn end(Request { session, element, .. }: Request<'_>, anybodys: bool, how: fn(Feed)) -> Outcome {
    let (id, feed, _) = find(session, &Parameters::new(element, &["id"])?, anybodys)?;
    session.agent.subscriptions.0.lock().remove(&id);
    feed.lock().take().into_iter().for_each(how);
    Ok(Reply::Ok)
}
