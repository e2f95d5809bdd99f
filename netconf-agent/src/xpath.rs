//! A client's XPath, whose prefixes are XML's, as sysrepo's, whose prefixes are module names.

use yang5::context::Context;

use crate::limits;
use crate::message::{Layer, RpcError};
use crate::xml::Element;

/// Rewrites the prefixes of `xpath`, which are declared at `element`. A module's name needs no declaration.
pub fn with_module_names(context: &Context, element: &Element, xpath: &str) -> Result<String, RpcError> {
    if xpath.len() > limits::FILTER_BYTES {
        return Err(RpcError::new(Layer::Protocol, "too-big", "the XPath filter is over the limit of 1 MiB"));
    }
    let module = |prefix: &str| match element.resolve(prefix) {
        Some(namespace) => context.get_module_implemented_ns(namespace).map(|module| module.name().to_owned()),
        None => context.get_module_implemented(prefix).map(|module| module.name().to_owned()),
    };
    let is_name = |character: char| character.is_alphanumeric() || matches!(character, '_' | '-' | '.');
    let (mut rewritten, mut rest) = (String::new(), xpath);
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '\'' | '"' => rest[1..].find(first).map_or(rest.len(), |end| end + 2),
            _ if first.is_alphabetic() || first == '_' => rest.find(|it| !is_name(it)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        let token;
        (token, rest) = rest.split_at(length);
        if token.starts_with(is_name) && rest.starts_with(':') && !rest.starts_with("::") {
            let unknown = || format!("the prefix {token} in the XPath filter stands for no module of this server");
            rewritten += &module(token).ok_or_else(|| RpcError::new(Layer::Protocol, "invalid-value", unknown()))?;
        } else {
            rewritten += token;
        }
    }
    Ok(rewritten)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_become_module_names_outside_literals_and_axes() {
        let context = nestor_yang::context().unwrap();
        let element = crate::xml::parse(br#"<filter xmlns:n="urn:nestor:yang:nestor-dhcp"/>"#).unwrap();
        let rewrite = |xpath| with_module_names(&context, &element, xpath);
        assert_eq!(
            rewrite("/n:a[n:b='n:c']/child::n:*").unwrap(),
            "/nestor-dhcp:a[nestor-dhcp:b='n:c']/child::nestor-dhcp:*"
        );
        assert_eq!(rewrite("/nestor-dhcp:a[.=\"é").unwrap(), "/nestor-dhcp:a[.=\"é");
        assert!(rewrite("/x:a").unwrap_err().to_xml().contains("prefix x"));
    }
}
