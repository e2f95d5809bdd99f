//! `libdhcp_legal_log.so`: a record of who had which address when.

mod files;
mod keeper;
mod outlets;
mod wording;

use std::collections::HashSet;
use std::sync::Arc;

use nestor_dhcp_core::expression::Expression;
use nestor_dhcp_core::hook::{Act, Change, Context, Draft, Hook, Layer, Opener, Reads, Setup};
use nestor_dhcp_core::{Address, Lease, LeaseKind, Protocol, SubnetId};
use serde_json::Value;

use self::keeper::{Entry, Keeper};
use self::outlets::Settings;
use crate::support::commands::{is_from_partner, lease_edits};
use crate::support::wire::{address6, v6};

const FORMATS: [&str; 2] = ["request-parser-format", "response-parser-format"];

struct LegalLog<F: Protocol> {
    formats: [Option<Expression<F>>; 2],
    exempt: HashSet<SubnetId>,
    keeper: Arc<Keeper>,
}

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS.and_subnets(&["/user-context/legal-logging"]));
    let parameters = setup.parameters.clone();
    let formats =
        FORMATS.map(|key| parameters.get(key).filter(|it| it.as_text() != Some("")).and_then(|it| setup.template(&it)));
    let subnets = setup.subnets().into_iter();
    let exempt =
        subnets.filter(|it| it.1.section("user-context").read("legal-logging") == Some(false)).map(|it| it.0).collect();
    let settings = Settings::read(&parameters, &FORMATS)?;
    Some(Box::new(move |environment| {
        let keeper = environment
            .keep(settings.fingerprint(&environment.folder), || Keeper::start(settings.open(environment)?))?;
        Ok(Arc::new(LegalLog { formats, exempt, keeper }))
    }))
}

/// A DHCPv6 message with nothing left in its IAs but one lease, since a format can read only the first.
fn about<F: Protocol>(mut draft: Draft<F>, lease: &Lease<F>) -> Draft<F> {
    let (own, at) = if lease.kind == LeaseKind::Prefix { (v6::IA_PD, 9) } else { (v6::IA_NA, 0) };
    draft.message.options.retain_mut(|(code, payload)| {
        if F::IS_V4 || ![v6::IA_NA, v6::IA_PD].contains(code) {
            return true;
        }
        let mut association = Layer::parse::<F>(payload, 12);
        association.options.retain(|option| address6(&option.1, at).to_bits() == lease.address.to_u128());
        association.header.iter_mut().skip(4).for_each(|timer| *timer = 0);
        *payload = association.encode::<F>();
        *code == own && !association.options.is_empty()
    });
    draft
}

impl<F: Protocol> LegalLog<F> {
    fn entry(&self, context: &Context<'_, F>, change: &Change<F>) -> Option<Entry> {
        let lease = match change.act {
            Act::Offered | Act::Reused => return None,
            Act::Revoked if F::IS_V4 => return None,
            Act::Declined if !F::IS_V4 => &change.lease,
            Act::Released | Act::Declined => change.old.as_ref()?,
            _ => &change.lease,
        };
        let text = match &self.formats {
            _ if self.exempt.contains(&lease.subnet) => return None,
            [None, None] => wording::of_packet(context, change.act, lease),
            [request, response] => {
                let messages = [request, response].into_iter().zip([Some(context.query.draft()), context.reply()]);
                let text = |(format, message): (&Option<_>, Option<_>)| {
                    Some(context.text_of(about(message?, lease), format.as_ref()?))
                };
                String::from_utf8_lossy(&messages.filter_map(text).flatten().collect::<Vec<_>>()).into_owned()
            }
        };
        (!text.is_empty()).then(|| Entry::new(lease.address.to_string(), text))
    }
}

impl<F: Protocol> Hook<F> for LegalLog<F> {
    fn start(&self) {
        self.keeper.begin();
    }

    fn stop(&self) {
        self.keeper.finish();
    }

    fn committed(&self, context: &mut Context<'_, F>) {
        let entries: Vec<_> = context.changes().iter().filter_map(|change| self.entry(context, change)).collect();
        if !entries.is_empty() {
            let keeper = self.keeper.clone();
            context.once_stored(move || entries.into_iter().for_each(|entry| keeper.add(entry)));
        }
    }

    fn commanded(&self, name: &str, arguments: &Value, result: u16, answer: &Value) {
        let who = if is_from_partner(arguments) { "HA partner" } else { "Administrator" };
        for (verb, lease) in lease_edits(name, arguments, result, answer) {
            if lease["subnet-id"].as_u64().is_none_or(|id| !self.exempt.contains(&SubnetId(id as u32))) {
                let address = lease["ip-address"].as_str().unwrap_or_default();
                self.keeper.add(Entry::new(address.into(), format!("{who} {}", wording::of_command::<F>(verb, lease))));
            }
        }
    }
}
