//! The one setting of `libdhcp_lease_cmds.so`: values of expressions, kept in each lease.

use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::expression::Expression;
use nestor_dhcp_core::hook::{Act, Context, Hook, Opener, Reads, Setup};
use serde_json::Value;

use crate::support::{KEAS, with_note};

const KEY: &str = "binding-variables";

struct Variable<F: Protocol> {
    name: String,
    expression: Expression<F>,
    is_of_reply: bool,
}

struct Variables<F: Protocol>(Vec<Variable<F>>);

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS);
    let mut variables = Vec::<Variable<F>>::new();
    for entry in setup.parameters.only(&[KEY]).entries(KEY) {
        let name: &str = entry.only(&["name", "expression", "source"]).need("name")?;
        if name.is_empty() || variables.iter().any(|variable| variable.name == name) {
            entry.section("name").error("each binding variable needs a name of its own");
        }
        let expression = setup.template(&entry.required("expression")?)?;
        let is_of_reply =
            entry.required("source").and(entry.choice("source", &[("query", false), ("response", true)]))?;
        variables.push(Variable { name: name.into(), expression, is_of_reply });
    }
    if variables.is_empty() { None } else { setup.ready(Variables(variables)) }
}

impl<F: Protocol> Hook<F> for Variables<F> {
    fn committed(&self, context: &mut Context<'_, F>) {
        for index in 0..context.changes().len() {
            let change = &context.changes()[index];
            if !matches!(change.act, Act::Offered | Act::Granted | Act::Registered) {
                continue;
            }
            let value = |Variable { name, expression, is_of_reply }: &Variable<F>| {
                let bytes = if *is_of_reply { context.text_of_reply(expression) } else { context.text(expression) };
                (name.clone(), Value::from(String::from_utf8_lossy(&bytes)))
            };
            let before = change.lease.client.user_context();
            let after = with_note(before, [KEAS, KEY], self.0.iter().map(value).collect());
            if after != before {
                context.amend(index, after);
            }
        }
    }
}
