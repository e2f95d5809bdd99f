//! The host name that goes into a lease and back to the client. The rules for case and for the final dot are Kea's.

use std::net::IpAddr;

use regex::bytes::NoExpand;

use crate::config::Naming;
use crate::wire::Name;

/// The longest name that still fits in 255 bytes when encoded (RFC 1035 section 2.3.4).
const MAX_LENGTH: usize = 253;

/// The name that a client gave.
#[derive(Clone, Copy)]
pub(crate) enum SentName<'a> {
    /// In DHCPv4 option 12.
    Host(&'a [u8]),
    /// In an FQDN option.
    Fqdn(Name<'a>),
}

/// Puts the client's name in `out`, which is left empty if it has none. Says whether the name stands for the address,
/// which it must be given to make one.
pub(crate) fn name_client(
    naming: &Naming,
    reserved: Option<&str>,
    sent: Option<SentName<'_>>,
    address: Option<IpAddr>,
    out: &mut String,
) -> bool {
    out.clear();
    let is_fqdn = matches!(sent, Some(SentName::Fqdn(_)));
    let mut generated = false;
    match (reserved, sent) {
        (Some(name), _) => {
            out.push_str(name);
            qualify(&naming.qualifying_suffix, out);
            out.make_ascii_lowercase();
        }
        (None, Some(SentName::Host(name))) if name != b"." && label_count(name.trim_ascii()).is_none() => {}
        _ if naming.replaces(sent.is_some()) => generated = true,
        (None, None) => {}
        // An empty name asks the server for one (RFC 4702 section 2.3).
        (None, Some(SentName::Host(b"."))) => generated = true,
        (None, Some(SentName::Fqdn(Name::Text([]) | Name::Encoded([])))) => generated = true,
        (None, Some(SentName::Host(name))) => from_host_name(naming, name.trim_ascii(), out),
        (None, Some(SentName::Fqdn(name))) => from_fqdn(naming, name, out),
    }
    if let Some(address) = address.filter(|_| generated) {
        generate(naming, address, out);
    }
    while out.len() > MAX_LENGTH {
        out.pop();
    }
    if is_fqdn && !generated {
        out.make_ascii_lowercase();
    }
    if is_fqdn && !out.is_empty() && !out.ends_with('.') {
        out.push('.');
    }
    generated
}

/// `None` if it is no domain name.
fn label_count(name: &[u8]) -> Option<usize> {
    let mut labels = name.strip_suffix(b".").unwrap_or(name).split(|&byte| byte == b'.');
    labels.try_fold(0, |count, label| (1..=63).contains(&label.len()).then_some(count + 1))
}

/// A name of one label is qualified; any other is taken as it is.
fn from_host_name(naming: &Naming, name: &[u8], out: &mut String) {
    push_clean(naming, name, out);
    out.make_ascii_lowercase();
    if label_count(name) == Some(1) && !out.is_empty() {
        qualify(&naming.qualifying_suffix, out);
    }
}

/// A name that loses a whole label to cleaning is no name, and neither is the root alone.
fn from_fqdn(naming: &Naming, name: Name<'_>, out: &mut String) {
    for label in name.labels().filter(|label| !label.is_empty()) {
        let start = out.len();
        push_clean(naming, &label.to_ascii_lowercase(), out);
        if out.len() == start {
            return out.clear();
        }
        out.push('.');
    }
    if name.labels().last().is_some_and(|label| !label.is_empty()) {
        out.pop();
        qualify(&naming.qualifying_suffix, out);
    }
}

fn push_clean(naming: &Naming, text: &[u8], out: &mut String) {
    let Some(invalid) = &naming.invalid_characters else { return out.push_str(&String::from_utf8_lossy(text)) };
    for (index, piece) in text.split(|&byte| byte == 0).enumerate() {
        out.push_str(if index > 0 { &naming.replacement } else { "" });
        out.push_str(&String::from_utf8_lossy(&invalid.replace_all(piece, NoExpand(naming.replacement.as_bytes()))));
    }
}

/// Makes a name such as `myhost-192-0-2-1`. A label may not end with a hyphen.
fn generate(naming: &Naming, address: IpAddr, out: &mut String) {
    let address = address.to_string().replace(['.', ':'], "-");
    out.extend([&*naming.generated_prefix, "-", &address, if address.ends_with('-') { "0" } else { "" }]);
    qualify(&naming.qualifying_suffix, out);
}

/// Adds the suffix, unless the name has it or ends with a dot. The result has no final dot.
fn qualify(suffix: &str, name: &mut String) {
    let suffix = suffix.strip_suffix('.').unwrap_or(suffix);
    let has_suffix = name.strip_suffix(suffix).is_some_and(|head| head.is_empty() || head.ends_with('.'));
    if name.ends_with('.') {
        name.pop();
    } else if !suffix.is_empty() && !has_suffix {
        name.extend([".", suffix]);
    }
}
