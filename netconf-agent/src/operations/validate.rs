//! `<validate>`: the schema's checks, then the application's.

use nestor_datastore::{GetOptions, Schema};
use yang5::data::{DataTree, DataValidationFlags};

use super::parameters::Parameters;
use super::{Outcome, Reply, Request};
use crate::content;
use crate::message::{Layer, RpcError};
use crate::session::State;

pub fn validate(Request { session, schema, element }: Request<'_>) -> Outcome {
    let parameters = Parameters::new(element, &["source"])?;
    let source = parameters.choice("source")?;
    if !source.name.is_base("config") {
        session.datastore.switch(parameters.datastore("source")?);
        return current(session, schema);
    }
    let mut config = content::config(schema, source)?;
    let checks = DataValidationFlags::NO_STATE | DataValidationFlags::PRESENT;
    config.validate(checks).map_err(nestor_datastore::Error::from)?;
    ask_application(session, &config)
}

/// Checks the session's datastore, with its pending edit.
pub fn current(session: &mut State, schema: &Schema) -> Outcome {
    session.datastore.validate()?;
    let config = session.datastore.without_nacm(|it| it.get(schema, "/*", GetOptions::default()))?;
    ask_application(session, &config)
}

fn ask_application(session: &State, config: &DataTree<'_>) -> Outcome {
    let refuse = |it: crate::Objection| RpcError::new(Layer::Application, "invalid-value", it.message).under(&it.path);
    (session.agent.transactions.0.check)(config).map(|()| Reply::Ok).map_err(refuse)
}
