//! `libdhcp_flex_option.so`: options and sub-options of a reply are added, replaced or removed by expressions.

use std::sync::Arc;

use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::config::ClassId;
use nestor_dhcp_core::expression::Expression;
use nestor_dhcp_core::hook::{Context, Hook, Layer, Node, Opener, Reads, Setup, Vocabulary};
use tracing::warn;

const ACTIONS: [&str; 3] = ["add", "supersede", "remove"];
const KEYS: [&str; 8] = ["code", "name", "space", "add", "supersede", "remove", "csv-format", "client-class"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Add,
    Supersede,
    Remove,
}

struct Rule<F: Protocol> {
    code: u16,
    action: Action,
    expression: Expression<F>,
    /// The space of the option's definition, if the value is written as in `option-data`.
    typed_in: Option<String>,
    guards: Vec<ClassId>,
    container: Option<Container>,
}

/// The option around a sub-option.
struct Container {
    code: u16,
    vendor: Option<u32>,
    may_add: bool,
    may_remove: bool,
}

struct FlexOption<F: Protocol> {
    rules: Vec<Rule<F>>,
    vocabulary: Arc<Vocabulary<F>>,
}

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS);
    setup.parameters.only(&["options"]).required("options")?;
    let mut rules = Vec::new();
    for entry in setup.parameters.entries("options") {
        let space = entry.only(&[&KEYS[..], &["sub-options"]].concat()).read("space").unwrap_or(F::SPACE);
        if entry.get("sub-options").is_none() {
            rules.extend(rule(setup, &entry, space));
        } else if let Some(action) = ACTIONS.into_iter().find_map(|key| entry.get(key)) {
            action.error("an option has either an action or \"sub-options\"");
        } else if let Some(code) = code(setup, &entry, space) {
            let (inner, guard) = (setup.vocabulary.inner_space(space, code).flatten(), guard(setup, &entry));
            for node in entry.entries("sub-options") {
                rules.extend(sub_rule(setup, &node, code, inner.as_deref(), guard));
            }
        }
    }
    rules.sort_by_key(|rule| rule.container.as_ref().map_or((false, rule.code, 0), |it| (true, it.code, rule.code)));
    setup.ready(FlexOption { rules, vocabulary: setup.vocabulary.clone() })
}

fn code<F: Protocol>(setup: &Setup<'_, F>, entry: &Node<'_>, space: &str) -> Option<u16> {
    let (code, name) = (entry.read::<u16>("code"), entry.read::<&str>("name"));
    let code = match name.map(|name| setup.vocabulary.code(space, name)) {
        Some(None) => return entry.section("name").refuse(format!("the space {space:?} has no option of this name")),
        Some(named) if code.is_some() && code != named => return entry.refuse("\"code\" and \"name\" disagree"),
        named => named.flatten().or(code).or_else(|| entry.refuse("an option needs \"code\" or \"name\""))?,
    };
    let (least, most) = (u16::from(space == F::SPACE), if F::IS_V4 { 254 } else { u16::MAX });
    Some(code)
        .filter(|code| (least..=most).contains(code))
        .or_else(|| entry.refuse(format!("no option has the code {code}")))
}

fn guard<F: Protocol>(setup: &mut Setup<'_, F>, entry: &Node<'_>) -> Option<ClassId> {
    entry.read::<&str>("client-class").filter(|name| !name.is_empty()).map(|name| setup.class(name))
}

fn rule<F: Protocol>(setup: &mut Setup<'_, F>, entry: &Node<'_>, space: &str) -> Option<Rule<F>> {
    let code = code(setup, entry, space)?;
    let actions = ACTIONS.into_iter().zip([Action::Add, Action::Supersede, Action::Remove]);
    let [(node, action)] = &actions.filter_map(|(key, action)| Some((entry.get(key)?, action))).collect::<Vec<_>>()[..]
    else {
        return entry.refuse("an option takes exactly one of \"add\", \"supersede\" and \"remove\"");
    };
    let expression = if *action == Action::Remove { setup.test(node) } else { setup.template(node) }?;
    let typed_in = (entry.read("csv-format") == Some(true)).then(|| space.to_owned());
    if typed_in.is_some() && setup.vocabulary.inner_space(space, code).is_none() {
        entry.section("csv-format").error(format!("the option {code} of the space {space:?} has no definition"));
    }
    let guards = guard(setup, entry).into_iter().collect();
    Some(Rule { code, action: *action, expression, typed_in, guards, container: None })
}

fn sub_rule<F: Protocol>(
    setup: &mut Setup<'_, F>,
    entry: &Node<'_>,
    code: u16,
    usual_space: Option<&str>,
    guard: Option<ClassId>,
) -> Option<Rule<F>> {
    entry.only(&[&KEYS[..], &["container-add", "container-remove"]].concat());
    let usual_space = usual_space.or((F::IS_V4 && code == 43).then_some("vendor-encapsulated-options-space"));
    let space = entry.read("space").or(usual_space).or_else(|| entry.refuse("this sub-option needs \"space\""))?;
    let vendor = space.strip_prefix("vendor-").and_then(|number| number.parse().ok());
    let [may_add, may_remove] = ["container-add", "container-remove"].map(|key| entry.read(key) != Some(false));
    let vendor = match (code == if F::IS_V4 { 125 } else { 17 }, vendor) {
        (true, None) => return entry.refuse("a vendor's sub-option needs a space such as \"vendor-4491\""),
        (is_vendors, vendor) => vendor.filter(|_| is_vendors),
    };
    let mut rule = rule(setup, entry, space)?;
    rule.guards.extend(guard);
    Some(Rule { container: Some(Container { code, vendor, may_add, may_remove }), ..rule })
}

impl<F: Protocol> FlexOption<F> {
    /// Says whether it has changed anything.
    fn apply(&self, rule: &Rule<F>, context: &Context<'_, F>, layer: &mut Layer) -> bool {
        let is_there = layer.get(rule.code).is_some();
        if rule.action == Action::Remove {
            return (is_there && context.test(&rule.expression)).then(|| layer.remove(rule.code)).is_some();
        }
        let value = if is_there && rule.action == Action::Add { Vec::new() } else { context.text(&rule.expression) };
        let payload = match &rule.typed_in {
            _ if value.is_empty() => return false,
            Some(space) => self.vocabulary.encode(space, rule.code, &String::from_utf8_lossy(&value)),
            None => Ok(value),
        };
        let unfit = |error: &String| warn!("NESTOR_FLEX_OPTION_UNFIT option {}: {error:?}", rule.code);
        payload.inspect_err(unfit).map(|payload| layer.set(rule.code, payload)).is_ok()
    }

    fn apply_inside(&self, rule: &Rule<F>, container: &Container, context: &Context<'_, F>, message: &mut Layer) {
        let vendor = container.vendor.map_or(Vec::new(), |vendor| vendor.to_be_bytes().into());
        // In DHCPv4 a length follows the vendor's number.
        let fixed = vendor.len() + usize::from(F::IS_V4 && !vendor.is_empty());
        let is_it = |option: &(u16, Vec<u8>)| option.0 == container.code && option.1.starts_with(&vendor);
        let pieces: Vec<_> =
            message.options.iter().filter(|it| is_it(it)).map(|it| it.1.get(fixed..).unwrap_or(&[])).collect();
        let mut inner = Layer::parse::<F>(&pieces.concat(), 0);
        if pieces.is_empty() && !container.may_add || !self.apply(rule, context, &mut inner) {
            return;
        }
        message.options.retain(|option| !is_it(option));
        if !inner.options.is_empty() || !container.may_remove {
            let bytes = inner.encode::<F>();
            let length = (fixed > vendor.len()).then_some(bytes.len().min(255) as u8);
            message.options.push((container.code, vendor.iter().copied().chain(length).chain(bytes).collect()));
        }
    }
}

impl<F: Protocol> Hook<F> for FlexOption<F> {
    fn reply(&self, context: &mut Context<'_, F>) {
        let Some(mut reply) = context.reply() else { return };
        let before = reply.message.clone();
        for rule in self.rules.iter().filter(|rule| rule.guards.iter().all(|class| context.is_member(*class))) {
            match &rule.container {
                Some(container) => self.apply_inside(rule, container, context, &mut reply.message),
                None => drop(self.apply(rule, context, &mut reply.message)),
            }
        }
        if reply.message != before {
            context.replace_reply(&reply);
        }
    }

    fn is_pure(&self) -> bool {
        true
    }
}
