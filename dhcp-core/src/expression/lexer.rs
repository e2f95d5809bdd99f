//! Splits an expression into tokens.

use std::net::IpAddr;

use super::ExpressionError;
use crate::hex;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// A keyword, an option's name or a punctuation mark.
    Word(&'a str),
    Quoted(&'a str),
    Integer(i64),
    /// A hexadecimal string or an address.
    Bytes(Vec<u8>),
    End,
}

/// The tokens with their offsets, ending in [`Token::End`].
pub(super) fn tokens(text: &str) -> Result<Vec<(usize, Token<'_>)>, ExpressionError> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let offset = text.len() - rest.len();
        let (length, token) = next(rest).map_err(|message| ExpressionError::new(text, offset, message))?;
        tokens.push((offset, token));
        rest = rest[length..].trim_start();
    }
    tokens.push((text.len(), Token::End));
    Ok(tokens)
}

fn next(text: &str) -> Result<(usize, Token<'_>), String> {
    if let Some(rest) = text.strip_prefix('\'') {
        let length = rest.find('\'').ok_or("this string has no closing quote")?;
        return Ok((length + 2, Token::Quoted(&rest[..length])));
    }
    if let Some(mark) = ["==", "(", ")", "[", "]", ".", ",", "*", "+"].into_iter().find(|mark| text.starts_with(mark)) {
        return Ok((mark.len(), Token::Word(mark)));
    }
    let run = |keep: fn(char) -> bool| &text[..text.find(|c| !keep(c)).unwrap_or(text.len())];
    let address = run(|c| c.is_ascii_hexdigit() || c == ':' || c == '.');
    match address.parse() {
        Ok(IpAddr::V4(parsed)) => return Ok((address.len(), Token::Bytes(parsed.octets().into()))),
        Ok(IpAddr::V6(parsed)) => return Ok((address.len(), Token::Bytes(parsed.octets().into()))),
        Err(_) => {}
    }
    let word = run(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
    let token = match word.as_bytes() {
        [] => return Err(format!("{:?} has no meaning here", text.chars().next().unwrap_or_default())),
        [b'0', b'x' | b'X', digits @ ..] => hex::decode(word)
            .filter(|_| digits.iter().all(u8::is_ascii_hexdigit))
            .map(Token::Bytes)
            .ok_or_else(|| format!("{word} is not a hexadecimal string"))?,
        [b'0'..=b'9' | b'-', ..] => Token::Integer(word.parse().map_err(|_| format!("{word} is not an integer"))?),
        _ => Token::Word(word),
    };
    Ok((word.len(), token))
}
