//! `client-classes`, and the class lists of other scopes.

use hashbrown::HashSet;

use super::Builder;
use super::parameters::{PREFERRED, VALID, boot_fields, lifetime_range};
use crate::config::{ClassId, ClassTest, Classes, ClientClass, Guard};
use crate::expression::{Expression, Names};
use crate::family::Family;
use crate::grammar::Node;
use crate::option::{Definitions, read_options};
use crate::types::Lifetime;

/// Classes whose members the server alone decides.
const BUILT_IN: [&str; 3] = ["ALL", "KNOWN", "UNKNOWN"];
/// Other names that a test may use without a definition.
const RESERVED: [&str; 2] = ["BOOTP", "SKIP_DDNS"];
const RESERVED_PREFIXES: [&str; 5] = ["VENDOR_CLASS_", "SPAWN_", "HA_", "AFTER_", "EXTERNAL_"];

/// What the names in a test refer to.
struct Visible<'s, 'a, F: Family> {
    classes: &'s mut Classes<F>,
    definitions: &'s Definitions<'a>,
}

impl<F: Family> Names for Visible<'_, '_, F> {
    fn class(&mut self, name: &str) -> Option<ClassId> {
        if BUILT_IN.contains(&name)
            || RESERVED.contains(&name)
            || RESERVED_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        {
            return Some(self.classes.intern(name));
        }
        self.classes.id(name).filter(|&id| self.classes.get(id).is_some())
    }

    fn option(&self, name: &str) -> Option<u16> {
        self.definitions.code::<F>(F::SPACE, name)
    }
}

impl<'a, F: Family> Builder<'a, F> {
    pub fn define_classes(&mut self, server: &Node<'a>) {
        for node in server.list("client-classes") {
            self.define_class(&node);
        }
    }

    /// Puts a class after those that are defined already.
    pub fn define_class(&mut self, node: &Node<'a>) {
        let Some(name) = node.text("name") else { return };
        let id = self.classes.intern(name);
        if name.is_empty() {
            node.section("name").error("a client class needs a name that is not empty");
        } else if self.classes.get(id).is_some() {
            node.section("name").error(format!("client class {name:?} is defined twice"));
        } else {
            let class = self.class(node, name, id);
            self.classes.define(class);
        }
    }

    fn class(&mut self, node: &Node<'a>, name: &str, id: ClassId) -> ClientClass<F> {
        let test = self.test(node).unwrap_or(ClassTest::None);
        let tested = match &test {
            ClassTest::None => &[],
            ClassTest::Match(expression) | ClassTest::Template(expression) => expression.classes(),
        };
        let depends_on_known = tested.iter().any(|&other| {
            matches!(other, ClassId::KNOWN | ClassId::UNKNOWN)
                || self.classes.get(other).is_some_and(|class| class.depends_on_known)
        });

        let (modern, deprecated) = (node.flag("only-in-additional-list"), node.flag("only-if-required"));
        if modern.zip(deprecated).is_some_and(|(modern, deprecated)| modern != deprecated) {
            node.error("\"only-if-required\" contradicts \"only-in-additional-list\"; keep the latter");
        }
        let only_in_additional_list = modern.or(deprecated).unwrap_or(false);
        if BUILT_IN.contains(&name) && !matches!(test, ClassTest::None) {
            node.error(format!("the built-in class {name} takes no test"));
        }
        if (BUILT_IN.contains(&name) || id == ClassId::DROP) && only_in_additional_list {
            node.error(format!("the built-in class {name} cannot be \"only-in-additional-list\""));
        }

        let definitions = Definitions::read::<F>(node, Some(self.definitions));
        ClientClass {
            id,
            test,
            depends_on_known,
            only_in_additional_list,
            valid_lifetime: lifetime_range(VALID, None, |key| node.get(key)),
            preferred_lifetime: lifetime_range(PREFERRED, None, |key| node.get(key)),
            offer_lifetime: node.integer("offer-lifetime").map(Lifetime),
            boot: boot_fields(|key| node.get(key)),
            options: read_options::<F>(node, &definitions, &mut |entry| self.guard(entry)),
        }
    }

    fn test(&mut self, class: &Node<'a>) -> Option<ClassTest<F>> {
        let names = &mut Visible { classes: &mut self.classes, definitions: self.definitions };
        match (class.filled("test"), class.filled("template-test")) {
            (None, None) => None,
            (Some(test), None) => test.accept(Expression::compile(test.as_text()?, names)).map(ClassTest::Match),
            (None, Some(test)) => {
                test.accept(Expression::compile_template(test.as_text()?, names)).map(ClassTest::Template)
            }
            (Some(_), Some(_)) => class.refuse("a class takes \"test\" or \"template-test\", not both"),
        }
    }

    /// `client-classes`, or the `client-class` that it replaces.
    pub(super) fn guard(&mut self, scope: &Node<'a>) -> Guard {
        Guard(self.either_list(scope, "client-classes", "client-class"))
    }

    pub(super) fn additional_classes(&mut self, scope: &Node<'a>) -> Box<[ClassId]> {
        self.either_list(scope, "evaluate-additional-classes", "require-client-classes")
    }

    fn either_list(&mut self, scope: &Node<'a>, modern: &'a str, deprecated: &'a str) -> Box<[ClassId]> {
        let current = self.class_list(scope.list(modern));
        let old = self.class_list(scope.list(deprecated).chain(scope.filled(deprecated)));
        if !current.is_empty() && !old.is_empty() {
            scope.section(deprecated).error(format!("{deprecated:?} cannot stand beside {modern:?}; keep the latter"));
        }
        if current.is_empty() { old } else { current }
    }

    pub(super) fn class_list(&mut self, names: impl Iterator<Item = Node<'a>>) -> Box<[ClassId]> {
        let mut seen = HashSet::new();
        let ids = names.filter_map(|node| match node.as_text()? {
            "" => node.refuse("a class name cannot be empty"),
            name => Some(self.classes.intern(name)),
        });
        let ids: Box<[ClassId]> = ids.filter(|&id| seen.insert(id)).collect();
        self.mentions.extend(&ids);
        ids
    }
}
