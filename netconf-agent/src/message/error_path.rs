//! Turns libyang's paths, where a module's name stands only where it changes, into XPath that stands alone in XML.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::xml::{self, Escaped};

#[derive(Debug)]
pub struct ErrorPath {
    xpath: String,
    /// By prefix, which is the module's name: modules' own prefixes need not be unique.
    namespaces: BTreeMap<String, String>,
}

impl ErrorPath {
    /// `None` unless `path` is absolute and all its modules are known.
    pub fn new(path: &str, namespace: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let mut rest = path.strip_prefix('/')?;
        let mut result = Self { xpath: "/".into(), namespaces: BTreeMap::new() };
        let mut module = None;
        while let Some(first) = rest.chars().next() {
            let is_name = first.is_ascii_alphabetic() || first == '_';
            let length = match first {
                '\'' | '"' => rest[1..].find(first)? + 2,
                _ if is_name => {
                    rest.find(|it: char| !it.is_ascii_alphanumeric() && !"_-.:".contains(it)).unwrap_or(rest.len())
                }
                _ => first.len_utf8(),
            };
            let token;
            (token, rest) = rest.split_at(length);
            if let Some((prefix, _)) = token.split_once(':').filter(|_| is_name) {
                result.namespaces.insert(prefix.into(), namespace(prefix)?);
                module = Some(prefix);
            } else if is_name && !rest.starts_with('(') {
                let _ = write!(result.xpath, "{}:", module?);
            }
            result.xpath.push_str(token);
        }
        Some(result)
    }

    pub fn push_to(&self, xml: &mut String) {
        xml.push_str("<error-path");
        self.namespaces.iter().for_each(|(prefix, namespace)| xml::push_declaration(xml, prefix, namespace));
        let _ = write!(xml, ">{}</error-path>", Escaped(&self.xpath));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn convert(path: &str) -> Option<ErrorPath> {
        ErrorPath::new(path, |module| (module != "absent").then(|| format!("urn:{module}")))
    }

    #[test]
    fn every_name_gets_a_declared_prefix_and_values_stay() {
        let mut xml = String::new();
        convert(r#"/a:x/y[k='b:c/<d'][j=concat('e', "'")]/b:z[2]/l[.='é']"#).unwrap().push_to(&mut xml);
        let xpath = r#"/a:x/a:y[a:k='b:c/&lt;d'][a:j=concat('e', "'")]/b:z[2]/b:l[.='é']"#;
        assert_eq!(xml, format!(r#"<error-path xmlns:a="urn:a" xmlns:b="urn:b">{xpath}</error-path>"#));
    }

    #[test]
    fn a_path_that_cannot_be_declared_is_left_out() {
        for path in ["", "a:x", "/x", "/absent:x", "/a:x[k='open"] {
            assert!(convert(path).is_none(), "{path}");
        }
    }
}
