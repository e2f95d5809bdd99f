//! The host name that goes into a lease and back to the client.

use std::borrow::Cow;
use std::net::IpAddr;

use regex::bytes::NoExpand;

use crate::config::{Naming, ReplaceClientName};
use crate::wire::Name;

/// The longest name that still fits in 255 bytes when encoded (RFC 1035 section 2.3.4).
const MAX_LENGTH: usize = 253;

/// The name that a client gave.
#[derive(Clone, Copy)]
pub(crate) enum SentName<'a> {
    /// In DHCPv4 option 12.
    Host(&'a [u8]),
    /// In an FQDN option. Kea ends the name made from one with a dot.
    Fqdn(Name<'a>),
}

/// Puts the client's name in `out`, which is left empty if it has none.
pub(super) fn name_client(
    naming: &Naming,
    reserved: Option<&str>,
    sent: Option<SentName<'_>>,
    address: IpAddr,
    out: &mut String,
) {
    out.clear();
    let replace = match naming.replace_client_name {
        ReplaceClientName::Never => false,
        ReplaceClientName::Always => true,
        ReplaceClientName::WhenPresent => sent.is_some(),
        ReplaceClientName::WhenNotPresent => sent.is_none(),
    };
    let partial = match (reserved.filter(|name| !name.is_empty()), sent) {
        (Some(name), _) => {
            out.push_str(name);
            !name.ends_with('.')
        }
        _ if replace => {
            generate(naming, address, out);
            true
        }
        (None, None) => return,
        (None, Some(SentName::Host(name))) => {
            push_clean(naming, name, out);
            !out.trim_end_matches('.').contains('.')
        }
        // An empty name asks the server for one (RFC 4702 section 2.3).
        (None, Some(SentName::Fqdn(name))) if name.labels().all(<[u8]>::is_empty) => {
            generate(naming, address, out);
            true
        }
        (None, Some(SentName::Fqdn(name))) => {
            for label in name.labels() {
                push_clean(naming, label, out);
                if !out.is_empty() && !out.ends_with('.') {
                    out.push('.');
                }
            }
            name.labels().last().is_some_and(|label| !label.is_empty())
        }
    };
    out.truncate(out.trim_end_matches('.').len());
    if out.is_empty() {
        return;
    }
    if partial {
        qualify(naming.qualifying_suffix.trim_matches('.'), out);
    }
    out.make_ascii_lowercase();
    while out.len() > MAX_LENGTH {
        out.pop();
    }
    if matches!(sent, Some(SentName::Fqdn(_))) || sent.is_none() && reserved.is_none() && address.is_ipv6() {
        out.push('.');
    }
}

fn push_clean(naming: &Naming, text: &[u8], out: &mut String) {
    let clean = match &naming.invalid_characters {
        Some(invalid) => invalid.replace_all(text, NoExpand(naming.replacement.as_bytes())),
        None => Cow::Borrowed(text),
    };
    out.push_str(&String::from_utf8_lossy(&clean));
}

/// Makes a name such as `myhost-192-0-2-1`.
fn generate(naming: &Naming, address: IpAddr, out: &mut String) {
    let address = address.to_string().replace(['.', ':'], "-");
    out.extend([&naming.generated_prefix, "-", &address]);
}

fn qualify(suffix: &str, name: &mut String) {
    let has_suffix = name.len().checked_sub(suffix.len()).is_some_and(|start| {
        let (head, tail) = name.as_bytes().split_at(start);
        tail.eq_ignore_ascii_case(suffix.as_bytes()) && matches!(head, [] | [.., b'.'])
    });
    if !suffix.is_empty() && !has_suffix {
        name.push('.');
        name.push_str(suffix);
    }
}
