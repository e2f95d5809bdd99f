//! Reads the terms of a subscription: its filter, its times and its trigger.

use std::time::SystemTime;

use chrono::DateTime;
use nestor_datastore::{Datastore, GetOptions, Schema, Source, print};
use nestor_yang::quote;
use yang5::data::{DataFormat, DataPrinterFlags};

use crate::message::{Layer, RpcError};
use crate::operations::{Parameters, invalid};
use crate::session::State;
use crate::xml::{self, Element};
use crate::{filter, xpath};

/// In centiseconds. A shorter period would keep a core busy.
const SHORTEST_PERIOD: u32 = 10;
const CHANGES: [&str; 5] = ["create", "delete", "insert", "move", "replace"];
/// For each kind of target: the parameter that names a stored filter, its list and key, and the two inline filters.
const FILTERS: [[&str; 5]; 2] = [
    ["stream-filter-name", "stream-filter", "name", "stream-subtree-filter", "stream-xpath-filter"],
    [
        "selection-filter-ref",
        "ietf-yang-push:selection-filter",
        "filter-id",
        "datastore-subtree-filter",
        "datastore-xpath-filter",
    ],
];

/// An error with one of the identities of RFC 8640 section 7.
pub fn refused(identity: &str, tag: &str, message: impl std::fmt::Display) -> RpcError {
    RpcError::new(Layer::Application, tag, message).app_tag(Some(identity))
}

pub fn time(parameters: &Parameters<'_>, name: &str) -> Result<Option<SystemTime>, RpcError> {
    let parse = |element: &Element| DateTime::parse_from_rfc3339(element.trimmed()).map(SystemTime::from);
    parameters
        .optional(name)
        .map(parse)
        .transpose()
        .map_err(|_| invalid(name, "must be a time such as 2030-01-31T12:00:00Z"))
}

pub fn stream(parameters: &Parameters<'_>) -> Result<(), RpcError> {
    parameters.keyword("stream", &[("NETCONF", ())]).map(drop)
}

/// A subtree filter that selects nothing would make a subscription that is silent for ever.
pub fn selection(schema: &Schema, filter: &Element) -> Result<String, RpcError> {
    filter::xpath(schema, Some(filter))?
        .ok_or_else(|| invalid(filter.name.local(), "selects nothing that this server has"))
}

/// The filter of RFC 8639 or 8641, inline or by name. A named one is taken as it is now.
pub fn filter(
    session: &mut State,
    schema: &Schema,
    parameters: &Parameters<'_>,
    of_datastore: bool,
) -> Result<Option<String>, RpcError> {
    let [reference, list, key, subtree, by_xpath] = FILTERS[usize::from(of_datastore)];
    let [other_reference, _, _, other_subtree, other_xpath] = FILTERS[usize::from(!of_datastore)];
    parameters.refuse(&[other_reference, other_subtree, other_xpath], "is for the other kind of subscription")?;
    let inline =
        |parent: &Element| match parent.children.iter().find(|it| [subtree, by_xpath].contains(&it.name.local())) {
            Some(filter) if filter.name.local() == subtree => selection(schema, filter).map(Some),
            Some(filter) => xpath::with_module_names(schema, filter, filter.trimmed()).map(Some),
            None => Ok(None),
        };
    let Some(name) = parameters.optional(reference) else { return inline(parameters.operation()) };
    let path = format!("/ietf-subscribed-notifications:filters/{list}[{key}={}]", quote(name.trimmed()));
    let stored = session.datastore.switch(Datastore::Running).get(schema, &path, GetOptions::default())?;
    let stored = xml::parse(print(&stored, DataFormat::XML, DataPrinterFlags::SHRINK)?.as_bytes()).ok();
    inline(
        stored
            .as_ref()
            .and_then(|filters| filters.children.first())
            .ok_or_else(|| invalid(reference, "names no stored filter"))?,
    )
}

/// The trigger of YANG-Push, if one is given.
pub fn trigger(parameters: &Parameters<'_>, datastore: Datastore) -> Result<Option<Source>, RpcError> {
    let centiseconds = |element: &Element| {
        let number = element.trimmed().parse::<u32>().ok().filter(|number| number.checked_mul(10).is_some());
        number.ok_or_else(|| invalid(element.name.local(), "must be a number of centiseconds, under 49 days"))
    };
    match (parameters.optional("periodic"), parameters.optional("on-change")) {
        (None, None) => Ok(None),
        (Some(_), Some(_)) => Err(invalid("on-change", "cannot go with <periodic>")),
        (Some(periodic), None) => {
            let terms = Parameters::new(periodic, &["period", "anchor-time"])?;
            let period = centiseconds(terms.required("period")?)?;
            if period < SHORTEST_PERIOD {
                let message = format!("the shortest period is {SHORTEST_PERIOD} centiseconds");
                return Err(refused("ietf-yang-push:period-unsupported", "invalid-value", message));
            }
            Ok(Some(Source::Periodic { datastore, period: period * 10, anchor: time(&terms, "anchor-time")? }))
        }
        (None, Some(_)) if datastore == Datastore::Operational => {
            let message = "state is worked out when it is read, so it has no changes to follow; use <periodic>";
            Err(refused("ietf-yang-push:on-change-unsupported", "operation-not-supported", message))
        }
        (None, Some(on_change)) => {
            let (mut dampening, mut sync_on_start, mut excluded) = (0, true, [false; 5]);
            for term in &on_change.children {
                match (term.name.local(), term.trimmed(), CHANGES.iter().position(|change| *change == term.trimmed())) {
                    ("dampening-period", ..) => dampening = centiseconds(term)? * 10,
                    ("sync-on-start", flag @ ("true" | "false"), _) => sync_on_start = flag == "true",
                    ("excluded-change", _, Some(change)) => excluded[change] = true,
                    (name, value, _) => return Err(invalid(name, &format!("cannot be {value:?} here"))),
                }
            }
            Ok(Some(Source::OnChange { datastore, dampening, sync_on_start, excluded }))
        }
    }
}
