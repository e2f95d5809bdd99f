//! RADIUS packets (RFC 2865, 2866 and 3579).

use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};

pub const ACCESS_REQUEST: u8 = 1;
pub const ACCESS_ACCEPT: u8 = 2;
pub const ACCESS_REJECT: u8 = 3;
pub const ACCOUNTING_REQUEST: u8 = 4;
pub const ACCOUNTING_RESPONSE: u8 = 5;

pub const USER_NAME: u8 = 1;
pub const USER_PASSWORD: u8 = 2;
pub const NAS_IP_ADDRESS: u8 = 4;
pub const NAS_PORT: u8 = 5;
pub const FRAMED_IP_ADDRESS: u8 = 8;
pub const CLASS: u8 = 25;
pub const CALLING_STATION_ID: u8 = 31;
pub const ACCT_STATUS_TYPE: u8 = 40;
pub const ACCT_DELAY_TIME: u8 = 41;
pub const ACCT_SESSION_ID: u8 = 44;
const MESSAGE_AUTHENTICATOR: u8 = 80;
pub const FRAMED_POOL: u8 = 88;
pub const NAS_IPV6_ADDRESS: u8 = 95;
pub const DELEGATED_IPV6_PREFIX: u8 = 123;
pub const FRAMED_IPV6_ADDRESS: u8 = 168;

const HEADER: usize = 20;
pub const LONGEST_VALUE: usize = 253;
const LONGEST_PASSWORD: usize = 128;

pub type Attributes = Vec<(u8, Vec<u8>)>;

/// If there are several, the last counts.
pub fn find(attributes: &Attributes, code: u8) -> Option<&[u8]> {
    attributes.iter().rfind(|attribute| attribute.0 == code).map(|attribute| &attribute.1[..])
}

fn digest(parts: &[&[u8]]) -> [u8; 16] {
    parts.iter().fold(Md5::new(), |hash, part| hash.chain_update(part)).finalize().into()
}

fn signer(secret: &[u8], packet: &[u8]) -> Option<Hmac<Md5>> {
    Some(Hmac::<Md5>::new_from_slice(secret).ok()?.chain_update(packet))
}

fn hidden(password: &[u8], secret: &[u8], mut chain: [u8; 16]) -> Vec<u8> {
    let blocks = password[..password.len().min(LONGEST_PASSWORD)].chunks(16).flat_map(|block| {
        chain = digest(&[secret, &chain]);
        chain.iter_mut().zip(block).for_each(|(mask, byte)| *mask ^= byte);
        chain
    });
    blocks.collect()
}

/// An Access-Request is signed, with the signature first.
pub fn request(code: u8, attributes: &Attributes, secret: &[u8]) -> Option<Vec<u8>> {
    let is_access = code == ACCESS_REQUEST;
    let nonce: [u8; 16] = if is_access { rand::random() } else { [0; 16] };
    let mut packet = [&[code, rand::random(), 0, 0][..], &nonce].concat();
    let signature = is_access.then(|| (MESSAGE_AUTHENTICATOR, vec![0; 16]));
    for (code, value) in signature.iter().chain(attributes).filter(|it| (1..=LONGEST_VALUE).contains(&it.1.len())) {
        let value = if *code == USER_PASSWORD { &hidden(value, secret, nonce) } else { value };
        packet.extend([*code, value.len() as u8 + 2].iter().chain(value));
    }
    let length = u16::try_from(packet.len()).ok()?;
    packet[2..4].copy_from_slice(&length.to_be_bytes());
    let (at, proof) = if is_access {
        (HEADER + 2, signer(secret, &packet)?.finalize().into_bytes().into())
    } else {
        (4, digest(&[&packet, secret]))
    };
    packet[at..at + 16].copy_from_slice(&proof);
    Some(packet)
}

pub struct Response {
    pub code: u8,
    pub attributes: Attributes,
    /// It has a Message-Authenticator, which is right.
    pub is_signed: bool,
}

/// Fails unless it is the answer to `request`, from somebody who knows the secret.
pub fn response(bytes: &[u8], request: &[u8], secret: &[u8]) -> Result<Response, &'static str> {
    let length =
        bytes.get(2..4).map(|it| usize::from(it[0]) << 8 | usize::from(it[1])).filter(|length| *length >= HEADER);
    let bytes = length.and_then(|length| bytes.get(..length)).ok_or("it is cut short")?;
    let mut signed = [&bytes[..4], &request[4..HEADER], &bytes[HEADER..]].concat();
    if bytes[1] != request[1] || digest(&[&signed, secret]) != bytes[4..HEADER] {
        return Err("its authenticator is wrong; is the secret the same on both sides?");
    }
    let (mut attributes, mut signature, mut at) = (Attributes::new(), None, HEADER);
    while let Some(&code) = bytes.get(at) {
        let range = at + 2..at + usize::from(*bytes.get(at + 1).ok_or("an attribute is cut short")?);
        let value = bytes.get(range.clone()).ok_or("an attribute has a wrong length")?;
        at = range.end;
        if code == MESSAGE_AUTHENTICATOR {
            signed[range].fill(0);
            signature = Some(value);
        } else {
            attributes.push((code, value.into()));
        }
    }
    if signature.is_some_and(|signature| signer(secret, &signed).is_none_or(|it| it.verify_slice(signature).is_err())) {
        return Err("its Message-Authenticator is wrong");
    }
    Ok(Response { code: bytes[0], attributes, is_signed: signature.is_some() })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(request: &[u8], attributes: &[u8]) -> Vec<u8> {
        let head = [ACCESS_ACCEPT, request[1], 0, (HEADER + attributes.len()) as u8];
        [&head[..], &digest(&[&head, &request[4..HEADER], attributes, b"secret"]), attributes].concat()
    }

    #[test]
    fn a_forged_signature_fails_even_under_a_right_authenticator() {
        let request = request(ACCESS_REQUEST, &vec![(USER_NAME, b"a".into())], b"secret").unwrap();
        assert!(!response(&answer(&request, &[CLASS, 3, 1]), &request, b"secret").unwrap().is_signed);
        let forged = answer(&request, &[&[MESSAGE_AUTHENTICATOR, 18][..], &[7; 16]].concat());
        assert_eq!(response(&forged, &request, b"secret").err(), Some("its Message-Authenticator is wrong"));
        for broken in [&[CLASS][..], &[CLASS, 0], &[CLASS, 1], &[CLASS, 9, 1]] {
            assert!(response(&answer(&request, broken), &request, b"secret").is_err());
        }
        assert!((0..forged.len()).all(|length| response(&forged[..length], &request, b"secret").is_err()));
    }
}
