//! Sends one update to a domain's servers in turn, until one answers.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use nestor_dhcp_core::Timestamp;
use tokio::net::UdpSocket;
use tokio::time::timeout;

use crate::message::response_code;
use crate::settings::Server;
use crate::statistics::Statistics;

/// How often each server is tried.
const TRIES: usize = 3;
const SERVER_FAILURE: u8 = 2;

pub enum Failure {
    /// No server could take it, so it is worth trying later.
    Unavailable,
    /// For good, and why.
    Refused(String),
}

pub struct Courier<'a> {
    pub servers: &'a [Server],
    pub timeout: Duration,
    pub statistics: &'a Statistics,
}

impl Courier<'_> {
    /// Gives the response code. The server that gave it is the first to be tried next time.
    pub async fn send(&mut self, update: &[u8]) -> Result<u8, Failure> {
        let (mut refusal, mut is_any_silent) = (String::new(), false);
        for (index, server) in self.servers.iter().enumerate() {
            let (key, count) = (server.key.as_deref(), |name| self.statistics.count(name, server.key.as_deref()));
            for remaining in (0..TRIES).rev() {
                count("update-sent");
                self.statistics.count(if key.is_some() { "update-signed" } else { "update-unsigned" }, None);
                let outcome = timeout(self.timeout, ask(server, update.to_vec())).await;
                count(match outcome {
                    Ok(Ok(Ok(_))) => "update-success",
                    Ok(_) => "update-error",
                    Err(_) => "update-timeout",
                });
                match outcome {
                    Ok(Ok(Ok(code))) if code != SERVER_FAILURE => {
                        self.servers = &self.servers[index..];
                        return Ok(code);
                    }
                    Ok(Ok(Err(reason))) => {
                        refusal = format!("{}: {reason}", server.address);
                        break;
                    }
                    _ => is_any_silent |= remaining == 0,
                }
            }
        }
        Err(if is_any_silent { Failure::Unavailable } else { Failure::Refused(refusal) })
    }
}

/// A socket of its own gives each query a port that cannot be guessed.
async fn ask(server: &Server, mut query: Vec<u8>) -> io::Result<Result<u8, &'static str>> {
    let any: IpAddr =
        if server.address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).await?;
    socket.connect(server.address).await?;
    query[..2].copy_from_slice(&fastrand::u16(..).to_be_bytes());
    let signed = server.key.as_ref().map(|key| (key, key.sign(&mut query, u64::from(Timestamp::now().0))));
    socket.send(&query).await?;
    let mut buffer = [0; 4096];
    loop {
        let length = socket.recv(&mut buffer).await?;
        if let Some(code) = response_code(&query, &buffer[..length]) {
            return Ok(signed
                .map_or(Ok(()), |(key, mac)| key.verify(&buffer[..length], &mac, u64::from(Timestamp::now().0)))
                .map(|()| code));
        }
    }
}
