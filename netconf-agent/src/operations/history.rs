//! `<get-history>`, `<get-commit>` and `<rollback>` of nestor-dhcp. They are the agent's, since they take the user's
//! rights to the data.

use nestor_datastore::{Datastore, Error};
use nestor_yang::{date_and_time, holdable};
use yang5::data::DataTree;

use super::parameters::{Parameters, invalid};
use super::{Outcome, Reply, Request};
use crate::access::Denial;
use crate::history::visible_changes_of;
use crate::message::{Layer, RpcError};
use crate::xml::push_leaf;

pub const NAMESPACE: &str = "urn:nestor:yang:nestor-dhcp";

/// The default of `limit` in `<get-commit>`.
const USUAL_LIMIT: u32 = 10_000;

pub fn get_history(request: Request<'_>) -> Outcome {
    Parameters::new(request.element, &[])?;
    let history = request.schema.connection().read_rows(|reader| reader.history().map_err(Error::from))?;
    let mut xml = String::new();
    for commit in history {
        let leaves = [
            ("number", Some(commit.number.to_string())),
            ("time", Some(date_and_time(commit.time))),
            ("user", Some(commit.author.user)),
            ("origin", Some(commit.author.origin)),
        ];
        xml += &entry("commit", &leaves);
    }
    Ok(if xml.is_empty() { Reply::Ok } else { Reply::Content(xml) })
}

pub fn get_commit(request: Request<'_>) -> Outcome {
    let parameters = Parameters::new(request.element, &["number", "limit"])?;
    let limit = parameters.optional("limit").map_or(Ok(USUAL_LIMIT), |limit| limit.trimmed().parse::<u32>());
    let limit = limit.map_err(|_| invalid("limit", "must be a number"))? as usize;
    let hide = |tree: &mut DataTree<'_>| request.rights.hide_unreadable(tree);
    let changes = visible_changes_of(request.schema, number(&parameters)?, hide)?;

    let mut xml = format!(r#"<count xmlns="{NAMESPACE}">{}</count>"#, changes.len());
    for change in changes.into_iter().take(limit) {
        let leaves = [
            ("path", Some(change.path)),
            ("operation", Some(change.operation.name().to_owned())),
            ("old-value", change.old_value),
            ("new-value", change.new_value),
        ];
        xml += &entry("change", &leaves);
    }
    Ok(Reply::Content(xml))
}

/// It takes the rights to the nodes that change, as a `<commit>` does.
pub fn rollback(request: Request<'_>) -> Outcome {
    request.refuse_observer()?;
    let Request { session, schema, rights, element } = request;
    let number = number(&Parameters::new(element, &["number"])?)?;
    let permit = |old: &DataTree<'_>, new: &DataTree<'_>| {
        if rights.is_unrestricted() { Ok(()) } else { rights.check_change(old, new) }
    };
    let agent = session.agent.clone();
    let pending = agent.transactions.0.pending.lock();
    if pending.is_some() {
        // Undoing that commit would undo this one too.
        return Err(RpcError::new(Layer::Protocol, "in-use", "a confirmed commit is waiting"));
    }
    let running = session.datastore.switch(Datastore::Running);
    let outcome = running.commit_changes(schema, |reader| reader.changes_back_to(number), permit);
    if outcome.as_ref().is_err_and(RpcError::is_access_denied) {
        session.agent.access.count(Denial::Write);
    }
    outcome.map(|_| Reply::Ok)
}

fn number(parameters: &Parameters<'_>) -> Result<i64, RpcError> {
    let number = parameters.required("number")?.trimmed().parse::<u32>();
    number.map(i64::from).map_err(|_| invalid("number", "must be the number of a commit"))
}

fn entry(list: &str, leaves: &[(&str, Option<String>)]) -> String {
    let mut xml = format!(r#"<{list} xmlns="{NAMESPACE}">"#);
    for (name, value) in leaves {
        if let Some(value) = value {
            push_leaf(&mut xml, name, &holdable(value));
        }
    }
    xml + &format!("</{list}>")
}
