//! The commands that every daemon has: its configuration as a whole, its version, and stopping it.

use std::io::Write;
use std::path::Path;

use data_encoding::HEXUPPER;
use nestor_dhcp_core::config::Extent;
use nestor_dhcp_core::{V4, V6, file};
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use super::{Context, Outcome};
use crate::reply::write_value;
use crate::{Reply, Section, expand};

/// The version of Kea whose commands these are. It is what `version-get` says, since clients go by that.
pub const KEA_VERSION: &str = "3.0.0";

fn report() -> String {
    format!("Nestor {}, with the commands of Kea {KEA_VERSION}", env!("CARGO_PKG_VERSION"))
}

pub fn build_report(_: &Context<'_>) -> Outcome {
    Ok(Reply::done(report()))
}

pub fn version(_: &Context<'_>) -> Outcome {
    Ok(Reply::done(KEA_VERSION).with(json!({"extended": format!("{KEA_VERSION} ({})", report())})))
}

fn hash(context: &Context<'_>) -> Result<String, Reply> {
    let text = match context.daemon.config_text(context.section) {
        Some(text) => text.map_err(Reply::error)?.into_bytes(),
        None => {
            let mut text = Vec::new();
            let _ = write_value(&mut text, &*context.read(&Extent::everything())?).and_then(|()| text.flush());
            text
        }
    };
    Ok(HEXUPPER.encode(digest(&SHA256, &text).as_ref()))
}

pub fn config_get(context: &Context<'_>) -> Outcome {
    // If a commit comes in between, the hash is out of date, and so has a client that polls it read again.
    let mut whole = json!({"hash": hash(context)?});
    let config = context.read(&Extent::everything())?;
    whole[context.section.key()] = match context.section {
        Section::Dhcp4 => expand::server::<V4>(&config),
        Section::Dhcp6 => expand::server::<V6>(&config),
        Section::Agent => expand::agent(&config),
        Section::Ddns => expand::ddns(&config),
    };
    Ok(Reply::of(whole))
}

pub fn config_hash_get(context: &Context<'_>) -> Outcome {
    Ok(Reply::of(json!({"hash": hash(context)?})))
}

/// The configuration in the arguments, with old forms rewritten as they are in a file.
fn given(context: &Context<'_>) -> Result<Value, Reply> {
    let key = context.section.key();
    context.arguments.need::<&serde_json::Map<_, _>>(key)?;
    context.arguments.refuse_others(&[key, "hash", "Logging"])?;
    let mut text = Some(context.arguments.0.to_string().into_bytes());
    let mut document = file::read(Path::new(key), &mut |_| Ok(text.take().unwrap_or_default())).map_err(|errors| {
        Reply::error(errors.iter().take(20).map(|error| error.text.as_str()).collect::<Vec<_>>().join("; "))
    })?;
    Ok(context.section.take_from(&mut document).unwrap_or_default())
}

fn configured(context: &Context<'_>, outcome: Result<(), String>) -> Outcome {
    outcome.map_err(Reply::error)?;
    let done = Reply::done("Configuration successful.");
    match hash(context) {
        Ok(hash) => Ok(done.with(json!({"hash": hash}))),
        // The change has been made all the same.
        Err(_) => Ok(done),
    }
}

pub fn config_set(context: &Context<'_>) -> Outcome {
    configured(context, context.daemon.set(context.section, context.user, given(context)?))
}

pub fn config_reload(context: &Context<'_>) -> Outcome {
    configured(context, context.daemon.reload(context.section, context.user))
}

pub fn config_test(context: &Context<'_>) -> Outcome {
    context.daemon.test(context.section, given(context)?).map_err(Reply::error)?;
    Ok(Reply::done("Configuration seems sane. It was checked without looking at this host."))
}

pub fn config_write(context: &Context<'_>) -> Outcome {
    let name = context.arguments.get::<&str>("filename")?.filter(|name| !name.is_empty());
    let (path, size) = context.daemon.write_config(context.section, context.user, name).map_err(Reply::error)?;
    let path = path.to_string_lossy();
    Ok(Reply::done(format_args!("Configuration written to {path} successful"))
        .with(json!({"filename": path, "size": size})))
}

pub fn shutdown(context: &Context<'_>) -> Outcome {
    context.daemon.stop(context.arguments.get("exit-value")?.unwrap_or(0));
    Ok(Reply::done("Shutting down."))
}
