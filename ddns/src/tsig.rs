//! Transaction signatures (RFC 8945).

use hmac::{EagerHash, Hmac, KeyInit, Mac};

use crate::message::{self, Name, Record, class, kind, number};

/// How many seconds two clocks may differ by.
const FUDGE: u16 = 300;

#[derive(Clone, Copy)]
pub struct Algorithm {
    wire_name: &'static [u8],
    pub bits: u32,
    mac: fn(&[u8], &[u8]) -> Vec<u8>,
}

fn mac<H: EagerHash>(secret: &[u8], data: &[u8]) -> Vec<u8> {
    Hmac::<H>::new_from_slice(secret)
        .map(|mac| mac.chain_update(data).finalize().into_bytes().to_vec())
        .unwrap_or_default()
}

pub const ALGORITHMS: [(&str, Algorithm); 6] = [
    ("HMAC-MD5", Algorithm { wire_name: b"\x08hmac-md5\x07sig-alg\x03reg\x03int\0", bits: 128, mac: mac::<md5::Md5> }),
    ("HMAC-SHA1", Algorithm { wire_name: b"\x09hmac-sha1\0", bits: 160, mac: mac::<sha1::Sha1> }),
    ("HMAC-SHA224", Algorithm { wire_name: b"\x0bhmac-sha224\0", bits: 224, mac: mac::<sha2::Sha224> }),
    ("HMAC-SHA256", Algorithm { wire_name: b"\x0bhmac-sha256\0", bits: 256, mac: mac::<sha2::Sha256> }),
    ("HMAC-SHA384", Algorithm { wire_name: b"\x0bhmac-sha384\0", bits: 384, mac: mac::<sha2::Sha384> }),
    ("HMAC-SHA512", Algorithm { wire_name: b"\x0bhmac-sha512\0", bits: 512, mac: mac::<sha2::Sha512> }),
];

#[derive(Clone)]
pub struct Key {
    pub name: Name,
    pub algorithm: Algorithm,
    /// How many bytes of a MAC are sent, and are the least that is accepted.
    pub length: usize,
    pub secret: Vec<u8>,
}

impl Key {
    /// `time` is the time signed and the fudge, and `tail` the error and the other data.
    fn digest(&self, covered: &[u8], time: &[u8], tail: &[u8]) -> Vec<u8> {
        let variables = [self.name.wire(), &class::ANY.to_be_bytes(), &[0; 4], self.algorithm.wire_name, time, tail];
        (self.algorithm.mac)(&self.secret, &[covered, &variables.concat()].concat())
    }

    /// Adds the signature to a message that has no additional record, and gives the MAC after its length.
    pub fn sign(&self, message: &mut Vec<u8>, now: u64) -> Vec<u8> {
        let time = [&now.to_be_bytes()[2..], &FUDGE.to_be_bytes()].concat();
        let mac = [&(self.length as u16).to_be_bytes(), &self.digest(message, &time, &[0; 4])[..self.length]].concat();
        let data = &[self.algorithm.wire_name, &time, &mac, &message[..2], &[0; 4]].concat();
        Record { kind: kind::TSIG, class: class::ANY, ttl: 0, data }.write(self.name.wire(), message);
        message[message::HEADER - 1] = 1;
        mac
    }

    /// Checks the response to a query whose signing gave `query_mac`. The error says what is wrong.
    pub fn verify(&self, response: &[u8], query_mac: &[u8], now: u64) -> Result<(), &'static str> {
        let parts = || {
            let (start, _, data) = message::last_record(response).filter(|record| record.1 == kind::TSIG)?;
            let (time, rest) = data.get(message::past_name(data, 0)?..)?.split_first_chunk::<8>()?;
            let (mac, rest) = rest.get(2..)?.split_at_checked(number(rest, 0)?.into())?;
            let (id, tail) = rest.split_first_chunk::<2>()?;
            let others = number(response, 10)?.checked_sub(1)?.to_be_bytes();
            let covered = [query_mac, id, &response[2..10], &others, &response[message::HEADER..start]].concat();
            Some((covered, time, mac, tail))
        };
        let (covered, time, mac, tail) = parts().ok_or("the response is not signed")?;
        let digest = self.digest(&covered, time, tail);
        let difference = digest.iter().zip(mac).fold(0, |difference, (a, b)| difference | a ^ b);
        let signed = u64::from_be_bytes(*time);
        match number(tail, 0) {
            Some(16) => Err("the server finds the signature wrong; check the key's secret"),
            Some(17) => Err("the server does not know the key; check its name and algorithm"),
            Some(18) => Err("the server's clock is too far from this one"),
            Some(1..) => Err("the server refuses the signature; check digest-bits"),
            _ if difference != 0 || !(self.length..=digest.len()).contains(&mac.len()) => {
                Err("the response's signature is wrong")
            }
            _ if now.abs_diff(signed >> 16) > signed & 0xffff => Err("the response is signed too long ago"),
            _ => Ok(()),
        }
    }
}
