//! HTTP and HTTPS: a command is the body of a POST.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::{self, Bytes, Frame, SizeHint};
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use socket2::Socket;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::Receiver;
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};
use tracing::{debug, info};

use super::session::{Hub, Incoming, PATIENCE, Piece, Received};
use super::{CurrentGate, Gate};
use crate::router::{Caller, Door};
use crate::settings::peers;
use crate::settings::rbac::Peer;
use crate::settings::tls::common_names;

pub(super) fn listen(socket: Socket, hub: Arc<Hub>, gate: CurrentGate) -> io::Result<AbortHandle> {
    let listener = TcpListener::from_std(socket.into())?;
    let accepting = tokio::spawn(async move {
        loop {
            let Ok((stream, from)) = listener.accept().await else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let Some(permit) = hub.admit() else { continue };
            let peer = Peer { address: from.ip(), is_tls: false, names: Default::default(), user: String::new() };
            let serving = shake_hands(stream, peer, hub.clone(), gate.clone());
            tokio::spawn(async move {
                let (outcome, _permit) = (serving.await, permit);
                outcome.unwrap_or_else(|error| debug!("NESTOR_API_CONNECTION_FAILED from {from}: {error}"));
            });
        }
    });
    Ok(accepting.abort_handle())
}

async fn shake_hands(stream: TcpStream, mut peer: Peer, hub: Arc<Hub>, current: CurrentGate) -> io::Result<()> {
    stream.set_nodelay(true)?;
    // A client that stops reading its reply loses the connection.
    socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(PATIENCE))?;
    let Some(first) = current.lock().clone() else { return Ok(()) };
    let Some(tls) = &first.tls else { return serve(stream, peer, hub, current, first).await };
    let stream = timeout(PATIENCE, tls.accept(stream)).await?;
    let stream = stream.inspect_err(|error| info!("NESTOR_API_TLS_FAILED from {}: {error}", peer.address))?;
    let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
    (peer.is_tls, peer.names) = (true, certificate.and_then(common_names).unwrap_or_default());
    serve(stream, peer, hub, current, first).await
}

async fn serve<S>(stream: S, peer: Peer, hub: Arc<Hub>, current: CurrentGate, first: Arc<Gate>) -> io::Result<()>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let service = service_fn(move |request| {
        // A connection does not outlast the TLS settings that admitted it.
        let gate = current.lock().clone().filter(|gate| gate.settings.tls == first.settings.tls);
        let (hub, peer, first) = (hub.clone(), peer.clone(), first.clone());
        async move {
            let outcome = match &gate {
                Some(gate) => answer(request, peer, hub, gate).await,
                None => Err((StatusCode::SERVICE_UNAVAILABLE, None)),
            };
            Ok::<_, Infallible>(response(outcome, gate.as_ref().unwrap_or(&first)))
        }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).title_case_headers(true).half_close(true);
    builder.serve_connection(TokioIo::new(stream), service).await.map_err(io::Error::other)
}

/// A status, and what is wrong if its name does not say.
type Refusal = (StatusCode, Option<String>);

async fn answer(request: Request<body::Incoming>, mut peer: Peer, hub: Arc<Hub>, gate: &Gate) -> Result<Body, Refusal> {
    let (settings, headers) = (&gate.settings, request.headers());
    // A browser cannot send this type to another site unasked.
    let kind = headers.get(header::CONTENT_TYPE).and_then(|kind| kind.to_str().ok()?.split(';').next());
    if request.method() != Method::POST
        || !kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/json"))
    {
        return Err((StatusCode::BAD_REQUEST, None));
    }
    let user = headers.get(header::AUTHORIZATION).and_then(|header| gate.credentials.user(header));
    let needs_tls = settings.rbac.as_ref().is_some_and(|rbac| rbac.requires_tls);
    if (settings.authentication.is_required() && user.is_none()) || (needs_tls && !peer.is_tls) {
        info!("NESTOR_API_UNAUTHORIZED from {}", peer.address);
        return Err((StatusCode::UNAUTHORIZED, None));
    }
    peer.user = user.unwrap_or_default().to_owned();
    let received =
        receive(request.into_body(), &hub).await.map_err(|reason| (StatusCode::BAD_REQUEST, Some(reason)))?;

    let name = [&peer.user, &peer.names[0]].into_iter().find(|name| !name.is_empty());
    let user = name.map_or_else(|| peer.address.to_string(), |name| format!("{name}@{}", peer.address));
    let role = settings.rbac.as_ref().map(|rbac| rbac.role(&peer).clone());
    let is_barred = |command: &&str| {
        let is_not_for_peers = matches!(gate.door, Door::Peers(_, true)) && !peers::may_send(command);
        is_not_for_peers || role.as_ref().is_some_and(|role| !role.accepts(command))
    };
    // What is no command runs nothing, and gets its error.
    if let Some(command) = received.0.as_ref().ok().map(|request| &*request.command).filter(is_barred) {
        info!("NESTOR_API_FORBIDDEN '{:.64}' from {user:?}", command.escape_debug().to_string());
        return Err((StatusCode::FORBIDDEN, None));
    }
    let mut pieces = hub.run(Caller { door: gate.door, user, role, is_http: true }, received).await;
    let (first, is_last) = pieces.recv().await.ok_or((StatusCode::INTERNAL_SERVER_ERROR, None))?;
    Ok(Body { first: Some(first), rest: (!is_last).then_some(pieces) })
}

async fn receive(mut body: body::Incoming, hub: &Hub) -> Result<Received, String> {
    let (mut incoming, mut is_complete) = (Incoming::default(), false);
    while let Some(frame) = timeout(PATIENCE, body.frame()).await.map_err(|_| "the command is incomplete")? {
        let bytes = frame.map_err(|error| error.to_string())?.into_data().unwrap_or_default();
        if is_complete && !bytes.trim_ascii().is_empty() {
            break;
        }
        is_complete = is_complete || incoming.push(hub, &bytes).await?;
    }
    incoming.finish().await
}

fn response(outcome: Result<Body, Refusal>, gate: &Gate) -> Response<Body> {
    let status = outcome.as_ref().map_or_else(|refusal| refusal.0, |_| StatusCode::OK);
    let mut response = Response::new(outcome.unwrap_or_else(|(_, reason)| {
        let text = serde_json::Value::from(reason.as_deref().or(status.canonical_reason()));
        Body { first: Some(format!("{{ \"result\": {}, \"text\": {text} }}", status.as_u16()).into()), rest: None }
    }));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.extend(gate.settings.headers.clone());
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    if status == StatusCode::UNAUTHORIZED {
        headers.extend(gate.settings.authentication.challenge.clone().map(|it| (header::WWW_AUTHENTICATE, it)));
    } else if status == StatusCode::SERVICE_UNAVAILABLE {
        headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

/// A reply of one piece has a length, which is all that Kea's own client can read. A longer one is chunked.
struct Body {
    first: Option<Vec<u8>>,
    rest: Option<Receiver<Piece>>,
}

impl body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let piece = match (self.first.take(), &mut self.rest) {
            (Some(first), _) => first,
            (None, None) => return Poll::Ready(None),
            (None, Some(rest)) => {
                let (piece, is_last) = ready!(rest.poll_recv(context)).ok_or(io::ErrorKind::UnexpectedEof)?;
                self.rest.take_if(|_| is_last);
                piece
            }
        };
        Poll::Ready(Some(Ok(Frame::data(piece.into()))))
    }

    fn size_hint(&self) -> SizeHint {
        let length = self.first.as_ref().map_or(0, Vec::len) as u64;
        if self.rest.is_none() { SizeHint::with_exact(length) } else { SizeHint::new() }
    }
}
