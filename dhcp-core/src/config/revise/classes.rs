//! Revises the client classes. Their names keep their ids, so nothing that mentions a class has to be read again.

use hashbrown::HashMap;
use serde_json::Value;

use super::Reviser;
use super::outline::entries;
use crate::family::Family;

const CLASSES: &str = "client-classes";

impl<F: Family> Reviser<'_, F> {
    pub(super) fn classes(&mut self) {
        let before = entries(&self.before.root, CLASSES);
        let after = entries(&self.after.root, CLASSES);
        if before == after {
            return;
        }
        self.changes.classes = true;
        if self.extent.all_classes {
            self.builder.classes = self.earlier.classes.names_alone();
            self.builder.define_classes(&self.after.root);
        } else {
            self.append_classes(before);
        }
    }

    /// A test may depend on any class before it, so only an addition can do without the other classes.
    fn append_classes(&mut self, before: &[Value]) {
        let mut unmatched: HashMap<_, _> = before.iter().map(|class| (class["name"].as_str(), class)).collect();
        for node in self.after.root.list(CLASSES) {
            match unmatched.remove(&node.text("name")) {
                None => self.builder.define_class(&node),
                Some(old) => self.needed.all_classes |= old != node.value(),
            }
        }
        self.needed.all_classes |= !unmatched.is_empty();
    }
}
