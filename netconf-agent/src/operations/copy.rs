//! `<copy-config>` and `<delete-config>`.

use nestor_datastore::Datastore;
use yang5::data::DataTree;

use super::parameters::{Parameters, invalid};
use super::{Outcome, Reply, Request};
use crate::content;

pub fn copy_config(Request { session, schema, element }: Request<'_>) -> Outcome {
    let parameters = Parameters::new(element, &["target", "source"])?;
    let (target, source) = (parameters.datastore("target")?, parameters.choice("source")?);
    let datastore = session.datastore.switch(target);
    if source.name.is_base("config") {
        datastore.replace(None, content::config(schema, source)?)?;
        return Ok(Reply::Ok);
    }
    let source = parameters.datastore("source")?;
    if source == target {
        return Err(invalid("source", "is the same as <target>"));
    }
    datastore.copy_from(source, None)?;
    Ok(Reply::Ok)
}

pub fn delete_config(Request { session, schema, element }: Request<'_>) -> Outcome {
    if Parameters::new(element, &["target"])?.datastore("target")? != Datastore::Startup {
        return Err(invalid("target", "must be <startup>"));
    }
    session.datastore.switch(Datastore::Startup).replace(None, DataTree::new(schema))?;
    Ok(Reply::Ok)
}
