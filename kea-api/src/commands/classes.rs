//! The library class_cmds.

use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::config::Extent;
use serde_json::{Value, json};

use super::{Call, Outcome, plural};
use crate::Reply;
use crate::expand::{Expander, list, list_mut};

const CLASSES: &str = "client-classes";

fn position(config: &Value, name: &str) -> Option<usize> {
    list(config, CLASSES).iter().position(|class| class["name"] == name)
}

fn only(name: &str) -> Extent {
    let mut extent = Extent::default();
    extent.classes.insert(name.to_owned());
    extent
}

fn absent(name: &str) -> Reply {
    Reply::empty(format_args!("Class '{name}' not found"))
}

pub fn list_all<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let classes = &call.snapshot.config().classes;
    let names: Vec<_> = classes.definitions().map(|class| json!({"name": classes.name(class.id)})).collect();
    Ok(Reply::counted(names.len(), plural(names.len(), "class", "es") + " found").with(json!({CLASSES: names})))
}

pub fn get<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let name = call.arguments.need("name")?;
    let config = call.read(&only(name))?;
    let class = &config[CLASSES][position(&config, name).ok_or_else(|| absent(name))?];
    let class = Expander::<F>::new(&config).class(class);
    Ok(Reply::done(format_args!("Class '{name}' definition returned")).with(json!({CLASSES: [class]})))
}

pub fn add<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let class = call.arguments.single(CLASSES)?;
    let name: &str = class.need("name")?;
    call.edit(&only(name), |config| {
        if position(config, name).is_some() {
            return Err(Reply::error(format_args!("there is a class {name:?} already")));
        }
        list_mut(config, CLASSES).push(class.0.clone());
        Ok(Reply::done(format_args!("Class '{name}' added")))
    })
}

pub fn update<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let class = call.arguments.single(CLASSES)?;
    let name: &str = class.need("name")?;
    call.edit(&only(name), |config| {
        let index = position(config, name).ok_or_else(|| absent(name))?;
        config[CLASSES][index] = class.0.clone();
        Ok(Reply::done(format_args!("Class '{name}' updated")))
    })
}

pub fn delete<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let name = call.arguments.need("name")?;
    call.edit(&only(name), |config| {
        let index = position(config, name).ok_or_else(|| absent(name))?;
        list_mut(config, CLASSES).remove(index);
        Ok(Reply::done(format_args!("Class '{name}' deleted")))
    })
}
