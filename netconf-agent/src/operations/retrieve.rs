//! `<get>` and `<get-config>`.

use nestor_datastore::{Datastore, GetOptions, print};
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

use super::parameters::Parameters;
use super::{Outcome, Reply, Request};
use crate::filter;
use crate::xml::Element;

pub fn get(request: Request<'_>) -> Outcome {
    let parameters = Parameters::new(request.element, &["filter"])?;
    // Operational lacks the configuration of modules that have no subscriber. It is read with what configuration it
    // has, so that a filter can select state by a configured value.
    retrieve(request, &[Datastore::Running, Datastore::Operational], parameters.optional("filter"))
}

pub fn get_config(request: Request<'_>) -> Outcome {
    let parameters = Parameters::new(request.element, &["source", "filter"])?;
    retrieve(request, &[parameters.datastore("source")?], parameters.optional("filter"))
}

fn retrieve(Request { session, schema, .. }: Request<'_>, sources: &[Datastore], filter: Option<&Element>) -> Outcome {
    let mut data = DataTree::new(schema);
    if let Some(xpath) = filter::xpath(schema, filter)? {
        for &source in sources {
            let part = session.datastore.switch(source).get(schema, &xpath, GetOptions::default())?;
            if data.reference().is_none() {
                data = part;
            } else {
                data.merge(&part)?;
            }
        }
    }
    let xml = print(&data, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK)?;
    Ok(Reply::Content(format!("<data>{xml}</data>")))
}
