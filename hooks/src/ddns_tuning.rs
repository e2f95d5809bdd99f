//! `libdhcp_ddns_tuning.so`: host names from expressions, and a class that gets no DNS updates.

use std::collections::HashMap;

use nestor_dhcp_core::config::ClassId;
use nestor_dhcp_core::expression::Expression;
use nestor_dhcp_core::hook::{Context, Hook, Node, Opener, Reads, Setup, Step};
use nestor_dhcp_core::{Protocol, SubnetId};
use regex::bytes::NoExpand;

const KEY: &str = "hostname-expr";
const LONGEST_NAME: usize = 255;

struct DdnsTuning<F: Protocol> {
    global: Option<Expression<F>>,
    /// An empty expression switches the global one off.
    subnets: HashMap<SubnetId, Option<Expression<F>>>,
    skipped: ClassId,
}

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS.and_subnets(&["/user-context/ddns-tuning"]));
    let (parameters, subnets, skipped) = (setup.parameters.clone(), setup.subnets(), setup.class("SKIP_DDNS"));
    let mut expression_in = |scope: &Node<'_>| {
        let node = scope.only(&[KEY]).get(KEY)?;
        Some(if node.as_text() == Some("") { None } else { setup.template(&node) })
    };
    let global = expression_in(&parameters).flatten();
    let own = |(id, node): (_, Node<'_>)| Some((id, expression_in(&node.get("user-context")?.get("ddns-tuning")?)?));
    let subnets = subnets.into_iter().filter_map(own).collect();
    setup.ready(DdnsTuning { global, subnets, skipped })
}

impl<F: Protocol> Hook<F> for DdnsTuning<F> {
    fn admitted(&self, context: &mut Context<'_, F>) -> Step<F> {
        context.asks().skips_dns |= context.is_member(self.skipped);
        let Some(subnet) = context.subnet else { return Step::Continue };
        let (expression, naming) = (self.subnets.get(&subnet.id).unwrap_or(&self.global), &subnet.parameters.naming);
        let mut name = expression.as_ref().map(|expression| context.text(expression)).unwrap_or_default();
        if let Some(invalid) = &naming.invalid_characters {
            name = invalid.replace_all(&name, NoExpand(naming.replacement.as_bytes())).into_owned();
        }
        if (1..=LONGEST_NAME).contains(&name.len()) {
            context.asks().hostname = Some(String::from_utf8_lossy(&name).into_owned());
        }
        Step::Continue
    }

    fn is_pure(&self) -> bool {
        true
    }
}
