//! `libdhcp_flex_id.so`: a client is known by the value of an expression.

use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::expression::Expression;
use nestor_dhcp_core::hook::{Context, Hook, Opener, Reads, Setup, Step};

/// With its leading zeros, a value must fit a client identifier or a DUID.
const LONGEST: usize = 128;

struct FlexId<F: Protocol> {
    expression: Option<Expression<F>>,
    replaces: bool,
    ignores_iaid: bool,
}

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS);
    let parameters = setup.parameters.only(&["identifier-expression", "replace-client-id", "ignore-iaid"]).clone();
    let expression = parameters.get("identifier-expression").filter(|node| node.as_text() != Some(""));
    let expression = expression.and_then(|node| setup.template(&node));
    let [replaces, ignores_iaid] = ["replace-client-id", "ignore-iaid"].map(|key| parameters.read(key) == Some(true));
    setup.ready(FlexId { expression, replaces, ignores_iaid: ignores_iaid && !F::IS_V4 })
}

/// The value is worked out once, before the client's classes can change it.
struct Identifier(Vec<u8>);

impl<F: Protocol> FlexId<F> {
    fn identifier(&self, context: &mut Context<'_, F>) -> Option<Vec<u8>> {
        if context.note::<Identifier>().is_none() {
            context.keep(Identifier(context.text(self.expression.as_ref()?)));
        }
        context.note::<Identifier>().map(|it| it.0.clone()).filter(|value| !value.is_empty())
    }
}

impl<F: Protocol> Hook<F> for FlexId<F> {
    fn classified(&self, context: &mut Context<'_, F>) -> Step<F> {
        context.asks().ignores_iaid |= self.ignores_iaid;
        // RADIUS asks by it before reservations are looked up.
        context.asks().flex_id = self.identifier(context);
        if let Some(value) = self.identifier(context).filter(|value| self.replaces && value.len() <= LONGEST) {
            context.asks().client_id = Some([if F::IS_V4 { &[0][..] } else { &[0, 0] }, &value].concat());
        }
        Step::Continue
    }

    fn hosts(&self, context: &mut Context<'_, F>) -> Step<F> {
        context.asks().flex_id = self.identifier(context);
        Step::Continue
    }

    fn is_pure(&self) -> bool {
        true
    }
}
