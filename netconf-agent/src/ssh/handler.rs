//! What an SSH client may do: log in, and open the `netconf` subsystem. russh refuses forwarding unless told otherwise.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use russh::keys::Certificate;
use russh::server::{Auth, ChannelOpenHandle, Msg, PublicKeyOffer, Session, VerifiedPublicKey};
use russh::{Channel, ChannelId, ChannelOpenFailure, ChannelReadHalf, ChannelWriteHalf, Error, Pty};
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::METHODS;
use crate::access::Accounts;
use crate::limits;
use crate::server::{Agent, Shutdown};
use crate::session::{self, End};

/// How long a client that has stopped reading can keep the task of an ended session.
const CLOSING: Duration = Duration::from_secs(5);

pub struct Handler {
    agent: Arc<Agent>,
    peer: SocketAddr,
    user: Arc<OnceLock<String>>,
    shutdown: Shutdown,
    channels: HashMap<ChannelId, Slot>,
    /// How many have been counted against the peer.
    attempts: u32,
}

/// An open channel. Dropping it tells the channel's task that the channel is gone.
struct Slot {
    start: Option<oneshot::Sender<()>>,
    open: oneshot::Sender<()>,
}

impl Handler {
    pub fn new(agent: Arc<Agent>, peer: SocketAddr, user: Arc<OnceLock<String>>, shutdown: Shutdown) -> Self {
        Self { agent, peer, user, shutdown, channels: HashMap::new(), attempts: 0 }
    }

    fn accounts(&self) -> Arc<Accounts> {
        self.agent.accounts.lock().clone()
    }

    /// Counts an attempt against the peer's address, and waits for its turn.
    async fn take_turn(&mut self) {
        self.attempts += 1;
        sleep(self.agent.throttle.attempt(self.peer.ip(), Instant::now())).await;
    }

    /// Nobody guesses a key, so only a refused one waits.
    async fn judge_key(&mut self, user: &str, admitted: bool, method: &str) -> Result<Auth, Error> {
        if !admitted {
            self.take_turn().await;
        }
        self.conclude(user, admitted, method)
    }

    fn conclude(&mut self, user: &str, admitted: bool, method: &str) -> Result<Auth, Error> {
        if !admitted {
            tracing::info!(?user, peer = %self.peer, method, "NESTOR_LOGIN_REFUSED NETCONF login refused");
            return Ok(Auth::Reject { proceed_with_methods: Some(METHODS.into()), partial_success: false });
        }
        self.agent.throttle.forgive(self.peer.ip(), self.attempts);
        self.user.set(user.into()).map(|()| Auth::Accept).map_err(|_| Error::Inconsistent)
    }
}

impl russh::server::Handler for Handler {
    type Error = Error;

    async fn auth_publickey_offered(&mut self, user: &str, offer: PublicKeyOffer<'_>) -> Result<Auth, Error> {
        if self.accounts().may_admit_key(user, offer.public_key) {
            return Ok(Auth::Accept);
        }
        self.judge_key(user, false, "key").await
    }

    async fn auth_publickey(&mut self, user: &str, key: VerifiedPublicKey<'_>) -> Result<Auth, Error> {
        self.judge_key(user, self.accounts().admits_key(user, key.public_key), "key").await
    }

    async fn auth_openssh_certificate(&mut self, user: &str, certificate: &Certificate) -> Result<Auth, Error> {
        self.judge_key(user, self.accounts().admits_certificate(user, certificate), "certificate").await
    }

    async fn auth_password(&mut self, user: &str, password: &str) -> Result<Auth, Error> {
        self.take_turn().await;
        let (accounts, name, password) = (self.accounts(), user.to_owned(), password.to_owned());
        let admitted = spawn_blocking(move || accounts.admits_password(&name, &password)).await;
        self.conclude(user, admitted.unwrap_or(false), "password")
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result<(), Error> {
        let login = (self.user.get().ok_or(Error::NotAuthenticated)?.clone(), self.peer);
        self.channels.retain(|_, slot| !slot.open.is_closed());
        if self.channels.len() >= limits::CHANNELS_PER_CONNECTION {
            reply.reject(ChannelOpenFailure::ResourceShortage).await;
            return Ok(());
        }
        let ((start, started), (open, mut gone)) = (oneshot::channel(), oneshot::channel());
        self.channels.insert(channel.id(), Slot { start: Some(start), open });
        let (agent, shutdown) = (self.agent.clone(), self.shutdown.clone());
        tokio::spawn(async move {
            let (mut input, output) = channel.split();
            if await_subsystem(&mut input, started).await {
                let end = session::run(agent, login, input.make_reader(), output.make_writer(), &mut gone).await;
                drop(input);
                let _ = timeout(CLOSING, close(&output, &end)).await;
            }
            drop(shutdown);
        });
        reply.accept().await;
        Ok(())
    }

    async fn subsystem_request(&mut self, id: ChannelId, name: &str, session: &mut Session) -> Result<(), Error> {
        let slot = self.channels.get_mut(&id).filter(|_| name == "netconf");
        let Some(start) = slot.and_then(|slot| slot.start.take()) else { return session.channel_failure(id) };
        let _ = start.send(());
        session.channel_success(id)
    }

    async fn channel_close(&mut self, id: ChannelId, _: &mut Session) -> Result<(), Error> {
        self.channels.remove(&id);
        Ok(())
    }

    // Left to russh, the requests below would get no answer, and the client would wait.

    async fn shell_request(&mut self, id: ChannelId, session: &mut Session) -> Result<(), Error> {
        session.channel_failure(id)
    }

    async fn exec_request(&mut self, id: ChannelId, _: &[u8], session: &mut Session) -> Result<(), Error> {
        session.channel_failure(id)
    }

    async fn env_request(&mut self, id: ChannelId, _: &str, _: &str, session: &mut Session) -> Result<(), Error> {
        session.channel_failure(id)
    }

    async fn x11_request(
        &mut self,
        id: ChannelId,
        _: bool,
        _: &str,
        _: &str,
        _: u32,
        session: &mut Session,
    ) -> Result<(), Error> {
        session.channel_failure(id)
    }

    /// Granted, though there is no terminal: scrapli runs `ssh -tt`, which gives up if it is refused.
    async fn pty_request(
        &mut self,
        id: ChannelId,
        _: &str,
        _: u32,
        _: u32,
        _: u32,
        _: u32,
        _: &[(Pty, u32)],
        session: &mut Session,
    ) -> Result<(), Error> {
        session.channel_success(id)
    }
}

/// Discards what comes before the subsystem is granted: a channel that nobody reads stalls its whole connection.
async fn await_subsystem(input: &mut ChannelReadHalf, started: oneshot::Receiver<()>) -> bool {
    while let Some(message) = input.wait().await {
        if matches!(message, russh::ChannelMsg::RequestSubsystem { name, .. } if name == "netconf") {
            return started.await.is_ok();
        }
    }
    false
}

async fn close(output: &ChannelWriteHalf<Msg>, end: &End) -> Result<(), Error> {
    output.exit_status(u32::from(!matches!(end, End::Closed))).await?;
    output.eof().await?;
    output.close().await
}
