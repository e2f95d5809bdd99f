//! The commands about DNS updates.

use std::collections::BTreeMap;
use std::time::SystemTime;

use nestor_dhcp_core::hook::result::CONFLICT;
use nestor_dhcp_core::store::LeaseFilter;
use nestor_dhcp_core::{LeaseKind, Protocol};
use serde_json::{Value, json};

use super::{Call, Context, Outcome};
use crate::Reply;
use crate::samples::timestamp;

pub fn resend<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let address = call.arguments.need_address::<F::Addr>("ip-address")?;
    let conflict = |text: &str| Err(Reply::new(CONFLICT, text));
    if call.snapshot.config().name_changes.is_none() {
        return conflict("DDNS updating is not enabled");
    }
    call.refresh(Some(LeaseFilter { addresses: vec![address], ..LeaseFilter::default() }))?;
    let lease = call.service.server().lease(address).filter(|lease| lease.kind == LeaseKind::Address);
    let lease = lease.ok_or_else(|| Reply::empty(format_args!("No lease found for: {address}")))?;
    if lease.client.hostname().is_empty() || !(lease.fqdn_forward || lease.fqdn_reverse) {
        return conflict("the lease has no name, or neither \"fqdn-fwd\" nor \"fqdn-rev\"");
    }
    call.service.update_dns(&lease, true);
    Ok(Reply::done(format_args!("NCR generated for: {address}, hostname: {}", lease.client.hostname())))
}

/// Each has one sample, of the present.
fn samples(statistics: BTreeMap<String, u64>, name: Option<&str>) -> Outcome {
    let (now, wanted) =
        (timestamp(SystemTime::now()), statistics.into_iter().filter(|it| name.is_none_or(|name| it.0 == name)));
    Ok(Reply::of(wanted.map(|(name, value)| (name, json!([[value, now]]))).collect::<Value>()))
}

pub fn statistic(context: &Context<'_>) -> Outcome {
    samples(context.daemon.dns_statistics(&|_| false), Some(context.arguments.need("name")?))
}

pub fn all_statistics(context: &Context<'_>) -> Outcome {
    samples(context.daemon.dns_statistics(&|_| false), None)
}

pub fn reset_statistic(context: &Context<'_>) -> Outcome {
    let name: &str = context.arguments.need("name")?;
    match context.daemon.dns_statistics(&|other| other == name).contains_key(name) {
        true => Ok(Reply::done(format_args!("Statistic '{name}' reset."))),
        false => Err(Reply::error(format_args!("there is no statistic {name:?}"))),
    }
}

pub fn reset_all_statistics(context: &Context<'_>) -> Outcome {
    context.daemon.dns_statistics(&|_| true);
    Ok(Reply::done("All statistics reset to neutral values."))
}
