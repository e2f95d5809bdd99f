//! NETCONF's SSH transport (RFC 6242), over a stream that was accepted or dialled.

mod handler;
mod keys;

use std::borrow::Cow;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fs, future, pin};

use parking_lot::Mutex;
use russh::keys::{HashAlg, PrivateKey};
use russh::server::{Config, start_stream};
use russh::{Disconnect, MethodKind, SshId};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use self::handler::Handler;
pub use self::keys::{check_host_key, host_key, read_public_keys};
use crate::limits;
use crate::server::{Agent, Shutdown};

const METHODS: &[MethodKind] = &[MethodKind::PublicKey, MethodKind::Password];
/// How long a peer gets to take our last words.
const PARTING: Duration = Duration::from_secs(1);

/// The host key, which follows its file, so that a restored key needs no restart.
pub struct Identity {
    file: PathBuf,
    config: Mutex<Arc<Config>>,
}

impl Identity {
    pub fn new(file: PathBuf, key: PrivateKey) -> Self {
        Self { file, config: Mutex::new(Arc::new(config(key))) }
    }

    /// A file that has gone or is damaged leaves the key as it was.
    fn current(&self) -> Arc<Config> {
        let stored = fs::read(&self.file).and_then(|text| keys::parse_host_key(&text));
        let mut current = self.config.lock();
        if let Some(key) = stored.ok().filter(|key| !current.keys.contains(key)) {
            tracing::info!(host_key = %key.fingerprint(HashAlg::Sha256), "NESTOR_HOST_KEY_MADE NETCONF has a new host key");
            *current = Arc::new(config(key));
        }
        current.clone()
    }
}

fn config(host_key: PrivateKey) -> Config {
    Config {
        server_id: SshId::Standard(Cow::Borrowed("SSH-2.0-Nestor")),
        keys: vec![host_key],
        methods: METHODS.into(),
        auth_rejection_time: Duration::from_millis(250),
        // Clients open with the method "none", to learn the real ones.
        auth_rejection_time_initial: Some(Duration::ZERO),
        // A session may idle for ever, but one whose client has vanished must give up its locks.
        inactivity_timeout: None,
        keepalive_interval: Some(Duration::from_secs(60)),
        ..Config::default()
    }
}

/// Is the SSH server on `stream`, until the connection ends or the agent shuts down.
pub async fn serve<S>(agent: Arc<Agent>, mut stream: S, peer: SocketAddr, shutdown: Shutdown)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let Ok(_slot) = agent.connections.try_acquire() else {
        let reason = format!("over the limit of {} open connections", limits::CONNECTIONS);
        tracing::warn!(%peer, "NESTOR_CONNECTION_REFUSED NETCONF connection refused: {reason}");
        // RFC 4253 section 4.2 allows lines of text before the version.
        let _ = timeout(PARTING, stream.write_all(format!("Refused: {reason}\r\n").as_bytes())).await;
        return;
    };
    let user = Arc::new(OnceLock::new());
    let handler = Handler::new(agent.clone(), peer, user.clone(), shutdown.clone());
    let mut cut_off = pin::pin!(async {
        tokio::select! {
            () = shutdown.requested() => "the server is shutting down".to_owned(),
            reason = login_deadline(&user, peer) => reason,
        }
    });
    let result = async {
        let (handle, connection) = tokio::select! {
            started = start_stream(agent.ssh.current(), stream, handler) => started?,
            _ = &mut cut_off => return Ok(()),
        };
        let parting = async {
            let disconnect = handle.disconnect(Disconnect::ByApplication, cut_off.await, "en".into());
            let _ = timeout(PARTING, disconnect).await;
            sleep(PARTING).await;
        };
        tokio::select! {
            result = connection => result,
            () = parting => Ok(()),
        }
    };
    if let Err(error) = result.await {
        tracing::debug!(%peer, error = ?error.to_string(), "NESTOR_CONNECTION_FAILED SSH connection failed");
    }
}

/// Finishes only if nobody has logged in by the deadline.
async fn login_deadline(user: &OnceLock<String>, peer: SocketAddr) -> String {
    sleep(limits::LOGIN_TIME).await;
    if user.get().is_some() {
        return future::pending().await;
    }
    let reason = format!("no login within the limit of {} s", limits::LOGIN_TIME.as_secs());
    tracing::info!(%peer, "NESTOR_CONNECTION_CLOSED NETCONF connection closed: {reason}");
    reason
}
