//! `<get>`, `<get-config>`, and NMDA's `<get-data>` (RFC 8526).

use nestor_datastore::{Datastore, GetOptions, print};
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

use super::parameters::{NMDA, Parameters, invalid};
use super::{Outcome, Reply, Request};
use crate::message::RpcError;
use crate::{filter, xpath};

/// Operational lacks the configuration of modules that have no subscriber. It is read with what configuration it has,
/// so that a filter can select state by a configured value.
const EVERYTHING: &[Datastore] = &[Datastore::Running, Datastore::Operational];

/// The modes of RFC 6243.
const DEFAULTS: &[(&str, u32)] = &[
    ("explicit", yang5::ffi::LYD_PRINT_WD_EXPLICIT),
    ("trim", yang5::ffi::LYD_PRINT_WD_TRIM),
    ("report-all", yang5::ffi::LYD_PRINT_WD_ALL),
    ("report-all-tagged", yang5::ffi::LYD_PRINT_WD_ALL_TAG),
];

pub fn get(request: Request<'_>) -> Outcome {
    let parameters = Parameters::new(request.element, &["filter", "with-defaults"])?;
    let selection = filter::xpath(request.schema, parameters.optional("filter"))?;
    let xml = retrieve(request, &parameters, EVERYTHING, selection, GetOptions::default())?;
    Ok(Reply::Content(format!("<data>{xml}</data>")))
}

pub fn get_config(request: Request<'_>) -> Outcome {
    let parameters = Parameters::new(request.element, &["source", "filter", "with-defaults"])?;
    let selection = filter::xpath(request.schema, parameters.optional("filter"))?;
    let xml = retrieve(request, &parameters, &[parameters.datastore("source")?], selection, GetOptions::default())?;
    Ok(Reply::Content(format!("<data>{xml}</data>")))
}

pub fn get_data(request: Request<'_>) -> Outcome {
    let known = ["datastore", "subtree-filter", "xpath-filter", "config-filter", "max-depth", "with-defaults"];
    let parameters = Parameters::new(request.element, &known)?;
    let mut selection = match (parameters.optional("subtree-filter"), parameters.optional("xpath-filter")) {
        (Some(_), Some(_)) => return Err(invalid("xpath-filter", "cannot go with <subtree-filter>")),
        (None, Some(filter)) => Some(xpath::with_module_names(request.schema, filter, filter.trimmed())?),
        (subtree, None) => filter::xpath(request.schema, subtree)?,
    };
    let mut options = GetOptions::default();
    if let Some(depth) = parameters.optional("max-depth").filter(|depth| depth.trimmed() != "unbounded") {
        let depth = depth.trimmed().parse::<u16>().ok().filter(|&depth| depth > 0);
        options.max_depth = depth.ok_or_else(|| invalid("max-depth", "must be unbounded, or from 1 to 65535"))?.into();
    }
    let config = parameters.keyword("config-filter", &[("true", true), ("false", false)])?;
    let sources = match (parameters.readable_datastore()?, config) {
        (Datastore::Operational, None) => EVERYTHING,
        (Datastore::Operational, Some(true)) => &[Datastore::Running],
        (Datastore::Operational, Some(false)) => {
            options.no_config = true;
            &[Datastore::Operational]
        }
        (conventional, _) => {
            selection = selection.filter(|_| config != Some(false));
            &[conventional]
        }
    };
    let xml = retrieve(request, &parameters, sources, selection, options)?;
    Ok(Reply::Content(format!(r#"<data xmlns="{NMDA}">{xml}</data>"#)))
}

fn retrieve(
    Request { session, schema, .. }: Request<'_>,
    parameters: &Parameters<'_>,
    sources: &[Datastore],
    selection: Option<String>,
    options: GetOptions,
) -> Result<String, RpcError> {
    let defaults = DataPrinterFlags::from_bits_retain(parameters.keyword("with-defaults", DEFAULTS)?.unwrap_or(0));
    let mut data = DataTree::new(schema);
    for (xpath, &source) in selection.iter().cycle().zip(sources) {
        let part = session.datastore.switch(source).get(schema, xpath, options)?;
        if data.reference().is_none() {
            data = part;
        } else {
            data.merge(&part)?;
        }
    }
    drop_file_locations(&data);
    Ok(print(&data, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK | defaults)?)
}

/// sysrepo lists each module under a `file:` URL, which is of no use to a client; it has `<get-schema>`.
fn drop_file_locations(data: &DataTree<'_>) {
    let library = nestor_yang::roots(data)
        .filter(|root| root.owner_module().name() == "ietf-yang-library")
        .flat_map(|root| root.traverse());
    let is_file = |value: String| value.starts_with("file:");
    let locations: Vec<_> = library.filter(|node| node.value_canonical().is_some_and(is_file)).collect();
    locations.into_iter().for_each(|mut location| location.remove());
}
