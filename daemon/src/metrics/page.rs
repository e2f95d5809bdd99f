//! Prometheus's text format, version 0.0.4, which every scraper reads and `promtool` checks.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

/// A metric's name without `nestor_`, and its help. It is a counter if the name ends in `_total`, or else a gauge.
pub type Metric = (&'static str, &'static str);

/// Takes samples in any order, and keeps those of a metric together.
#[derive(Default)]
pub struct Page(BTreeMap<Metric, String>);

/// Labels, as they are written between the braces.
#[derive(Clone, Default)]
pub struct Labels(String);

impl Labels {
    pub fn with(&self, name: &str, value: impl Display) -> Self {
        let mut text = format!("{}{}{name}=\"", self.0, if self.0.is_empty() { "" } else { "," });
        for letter in value.to_string().chars() {
            match letter {
                '\\' | '"' => text.extend(['\\', letter]),
                '\n' => text.push_str("\\n"),
                _ => text.push(letter),
            }
        }
        Self(text + "\"")
    }
}

impl Page {
    pub fn add(&mut self, metric: Metric, labels: &Labels, value: impl Into<u128>) {
        let (name, labels, value) = (metric.0, &labels.0, value.into());
        let _ = writeln!(self.0.entry(metric).or_default(), "nestor_{name}{{{labels}}} {value}");
    }

    pub fn finish(self) -> String {
        let mut text = String::new();
        for ((name, help), samples) in self.0 {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            let _ = write!(text, "# HELP nestor_{name} {help}\n# TYPE nestor_{name} {kind}\n{samples}");
        }
        text
    }
}
