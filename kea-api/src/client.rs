//! Sends one command, to Nestor or to Kea.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use data_encoding::BASE64;
use http_body_util::{BodyExt, Full};
use hyper::body::Bytes;
use hyper::{Request, header};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::ClientConfig;

use crate::settings::tls;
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
        let connector =
            self.anchor.as_deref().map(|anchor| self.connector(anchor)).transpose().map_err(io::Error::other)?;
        let stream = TcpStream::connect((self.host.as_str(), self.port)).await?;
        match connector {
            Some(connector) => {
                let name = self.host.clone().try_into().map_err(io::Error::other)?;
                self.post(connector.connect(name, stream).await?, command).await
            }
            None => self.post(stream, command).await,
        }
    }

    fn connector(&self, anchor: &Path) -> Result<TlsConnector, String> {
        let builder = ClientConfig::builder_with_provider(tls::provider()).with_safe_default_protocol_versions();
        let builder = builder.map_err(|error| error.to_string())?.with_root_certificates(tls::anchors(anchor)?);
        let config =
            match self.identity.as_ref().map(|(certificate, key)| tls::identity(certificate, key)).transpose()? {
                Some((chain, key)) => builder.with_client_auth_cert(chain, key).map_err(|error| error.to_string())?,
                None => builder.with_no_client_auth(),
            };
        Ok(Arc::new(config).into())
    }

    async fn post(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        command: &Value,
    ) -> io::Result<Value> {
        let host = if self.host.contains(':') { format!("[{}]", self.host) } else { self.host.clone() };
        let mut request = Request::post(format!("/{}", self.path.trim_start_matches('/')))
            .header(header::HOST, format!("{host}:{}", self.port))
            .header(header::CONTENT_TYPE, "application/json");
        if let Some(pair) = &self.credentials {
            request = request.header(header::AUTHORIZATION, format!("Basic {}", BASE64.encode(pair.as_bytes())));
        }
        let request = request.body(Full::new(Bytes::from(command.to_string()))).map_err(io::Error::other)?;
        let exchange = async {
            let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
            tokio::spawn(connection);
            sender.send_request(request).await?.into_body().collect().await
        };
        parse(&exchange.await.map_err(io::Error::other)?.to_bytes())
    }
}

fn parse(reply: &[u8]) -> io::Result<Value> {
    serde_json::from_slice(reply).map_err(|error| io::Error::other(format!("the reply is not JSON: {error}")))
}
