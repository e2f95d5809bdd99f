//! Sends commands, to Nestor or to Kea.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use data_encoding::BASE64;
use http_body_util::{BodyExt, Full};
use hyper::body::Bytes;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::{Request, Uri, header};
use hyper_util::rt::TokioIo;
use nestor_tls::Trust;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::transport::unix;

/// Sends a command over a Unix socket, and gives the reply.
pub fn over_unix(path: &Path, command: &Value, patience: Duration) -> io::Result<Value> {
    let (mut stream, mut reply) = (unix::connect(path)?, Vec::new());
    stream.set_read_timeout(Some(patience))?;
    stream.write_all(command.to_string().as_bytes())?;
    stream.read_to_end(&mut reply)?;
    parse(&reply)
}

/// An HTTP or HTTPS listener.
#[derive(Clone, Debug)]
pub struct Endpoint {
    /// Its name or address.
    pub host: String,
    /// Its port.
    pub port: u16,
    /// The path of the URL.
    pub path: String,
    /// The authorities that its certificate must come from. Without them, plain HTTP is used.
    pub anchor: Option<PathBuf>,
    /// The files of the client's certificate and key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// `user:password`.
    pub credentials: Option<String>,
}

impl Endpoint {
    /// Sends a command, and gives the reply, whatever its HTTP status.
    pub async fn send(&self, command: &Value) -> io::Result<Value> {
        Client::new(self, self.anchor.as_deref().map(Trust::Named)).map_err(io::Error::other)?.send(command).await
    }
}

/// A high-availability peer's `url`.
#[derive(Clone, Debug)]
pub struct Url {
    /// It has https.
    pub is_secure: bool,
    /// Its address and port.
    pub address: SocketAddr,
    /// Its path.
    pub path: String,
}

impl FromStr for Url {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let read = || {
            let uri: Uri = text.parse().ok()?;
            let is_secure = uri.scheme_str().filter(|it| matches!(*it, "http" | "https"))? == "https";
            let address = uri.host()?.trim_matches(['[', ']']).parse().ok()?;
            let port = uri.port_u16().unwrap_or(if is_secure { 443 } else { 80 });
            Some(Self { is_secure, address: SocketAddr::new(address, port), path: uri.path().to_owned() })
        };
        read().ok_or_else(|| format!("{text:?} is not a URL with an address, such as http://192.0.2.1:8001/"))
    }
}

/// Keeps its connections open from one command to the next.
pub struct Client {
    endpoint: Endpoint,
    tls: Option<TlsConnector>,
    idle: Mutex<Vec<SendRequest<Full<Bytes>>>>,
}

impl Client {
    /// For another server, whose certificate need only be from the authorities.
    pub fn to_peer(endpoint: &Endpoint) -> Result<Self, String> {
        Self::new(endpoint, endpoint.anchor.as_deref().map(Trust::Signed))
    }

    fn new(endpoint: &Endpoint, trust: Option<Trust<'_>>) -> Result<Self, String> {
        let tls = trust.map(|trust| nestor_tls::client(trust, endpoint.identity.as_ref())).transpose()?;
        Ok(Self { endpoint: endpoint.clone(), tls: tls.map(|config| Arc::new(config).into()), idle: Mutex::default() })
    }

    /// Sends a command, and gives the reply, whatever its HTTP status.
    pub async fn send(&self, command: &Value) -> io::Result<Value> {
        let (body, used) = (Bytes::from(serde_json::to_vec(command)?), self.idle.lock().pop());
        // The other end may have closed it meanwhile.
        if let Some(connection) = used
            && let Ok(reply) = self.post(connection, body.clone()).await
        {
            return parse(&reply);
        }
        let stream = TcpStream::connect((self.endpoint.host.as_str(), self.endpoint.port)).await?;
        stream.set_nodelay(true)?;
        let connection = match &self.tls {
            Some(tls) => {
                open(tls.connect(self.endpoint.host.clone().try_into().map_err(io::Error::other)?, stream).await?).await
            }
            None => open(stream).await,
        };
        parse(&self.post(connection?, body).await?)
    }

    async fn post(&self, mut connection: SendRequest<Full<Bytes>>, body: Bytes) -> io::Result<Bytes> {
        let Endpoint { host, port, path, credentials, .. } = &self.endpoint;
        let host = if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
        let request = Request::post(format!("/{}", path.trim_start_matches('/'))).header(header::HOST, host);
        let mut request = request.header(header::CONTENT_TYPE, "application/json");
        if let Some(pair) = credentials {
            request = request.header(header::AUTHORIZATION, format!("Basic {}", BASE64.encode(pair.as_bytes())));
        }
        let request = request.body(Full::new(body)).map_err(io::Error::other)?;
        connection.ready().await.map_err(io::Error::other)?;
        let response = connection.send_request(request).await.map_err(io::Error::other)?;
        let reply = response.into_body().collect().await.map_err(io::Error::other)?.to_bytes();
        self.idle.lock().push(connection);
        Ok(reply)
    }
}

async fn open(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> io::Result<SendRequest<Full<Bytes>>> {
    let (sender, connection) = http1::handshake(TokioIo::new(stream)).await.map_err(io::Error::other)?;
    tokio::spawn(connection);
    Ok(sender)
}

fn parse(reply: &[u8]) -> io::Result<Value> {
    serde_json::from_slice(reply).map_err(|error| io::Error::other(format!("the reply is not JSON: {error}")))
}
