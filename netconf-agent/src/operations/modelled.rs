//! The RPCs and actions of the installed modules, which their subscribers run.

use nestor_datastore::{Datastore, print};
use yang5::data::{DataFormat, DataPrinterFlags};

use super::parameters::invalid;
use super::{Outcome, Reply, Request};
use crate::message::RpcError;
use crate::xml::{BASE, Element};
use crate::{content, schema};

pub fn rpc(request: Request<'_>) -> Outcome {
    let name = &request.element.name;
    if name.is_in(BASE) || !schema::find(request.schema, None, name).iter().any(schema::is_operation) {
        return Err(RpcError::not_supported(format_args!("<{}> of namespace \"{}\"", name.local(), name.namespace)));
    }
    let element = request.element;
    send(request, element)
}

/// RFC 7950 section 7.15.2.
pub fn action(request: Request<'_>) -> Outcome {
    match &request.element.children[..] {
        [top] if !schema::find(request.schema, None, &top.name).iter().any(schema::is_operation) => send(request, top),
        _ => Err(invalid("action", "must hold exactly one data node")),
    }
}

fn send(Request { session, schema, .. }: Request<'_>, top: &Element) -> Outcome {
    let input = content::operation(schema, top)?;
    let output = session.datastore.switch(Datastore::Running).send_rpc(schema, input)?;
    let operation = output.traverse().find(|node| schema::is_operation(&node.schema()));
    let xml = match operation.and_then(|operation| operation.children().next()) {
        Some(first) => print(&first, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK)?,
        None => String::new(),
    };
    Ok(if xml.is_empty() { Reply::Ok } else { Reply::Content(xml) })
}
