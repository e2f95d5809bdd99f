//! The attributes that the configuration adds to each Access-Request.

use nestor_dhcp_core::expression::Expression;
use nestor_dhcp_core::hook::{Node, Setup};
use nestor_dhcp_core::{Protocol, hex};

use super::dictionary::Dictionary;
use super::message::LONGEST_VALUE;

pub enum Content<F: Protocol> {
    Bytes(Vec<u8>),
    Computed(Expression<F>),
}

/// An entry of `attributes`, before there is a dictionary.
pub struct Extra<F: Protocol> {
    name: Option<String>,
    code: Option<u8>,
    content: Content<F>,
    /// Its bytes are text, to be read by the attribute's type.
    is_typed: bool,
}

impl<F: Protocol> Extra<F> {
    pub fn read(setup: &mut Setup<'_, F>, node: &Node<'_>) -> Option<Self> {
        node.only(&["name", "type", "data", "raw", "expr"]);
        let content = match ["data", "raw", "expr"].map(|key| node.get(key).filter(|it| it.as_text() != Some(""))) {
            [Some(data), None, None] => Content::Bytes(data.expect::<&str>()?.into()),
            [None, Some(raw), None] => {
                Content::Bytes(raw.accept(hex::decode(raw.expect()?).ok_or("\"raw\" takes hexadecimal digits"))?)
            }
            [None, None, Some(expression)] => Content::Computed(setup.template(&expression)?),
            _ => return node.refuse("an attribute takes exactly one of \"data\", \"raw\" and \"expr\""),
        };
        let is_typed = node.text("data").is_some_and(|data| !data.is_empty());
        Some(Self { name: node.read::<&str>("name").map(str::to_owned), code: node.read("type"), content, is_typed })
    }

    pub fn resolve(self, dictionary: &Dictionary) -> Result<(u8, Content<F>), String> {
        let Self { name, code, content, is_typed } = self;
        let named = name
            .as_deref()
            .map(|name| dictionary.code(name).ok_or_else(|| format!("the dictionary has no attribute {name:?}")));
        let found = named.transpose()?.or(code).filter(|found| code.is_none_or(|code| code == *found));
        let code = found.ok_or("an attribute needs a \"name\" or a \"type\", and if it has both they must agree")?;
        let name = dictionary.name(code).ok_or_else(|| format!("the dictionary has no attribute {code}"))?;
        let bytes = match content {
            Content::Bytes(text) if is_typed => dictionary.encode(code, &String::from_utf8_lossy(&text)),
            Content::Bytes(bytes) => Some(bytes),
            computed => return Ok((code, computed)),
        };
        let bytes = bytes.filter(|bytes| bytes.len() <= LONGEST_VALUE);
        Ok((
            code,
            Content::Bytes(bytes.ok_or_else(|| format!("the value of the attribute {name} does not fit its type"))?),
        ))
    }
}
