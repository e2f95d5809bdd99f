//! The HTTP server of `/metrics` and `/health`.

use std::convert::Infallible;
use std::sync::{Arc, Weak};
use std::time::Duration;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

use super::{collect, health};
use crate::management::Servers;

/// One more is closed at once.
const MOST_CONNECTIONS: usize = 32;
const LONGEST_REQUEST: usize = 16 << 10;
const TIME_TO_ASK: Duration = Duration::from_secs(5);
const TIME_FOR_HEALTH: Duration = Duration::from_secs(5);
const TIME_IN_ALL: Duration = Duration::from_secs(30);
const AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

const TEXT: &str = "text/plain; charset=utf-8";
const EXPOSITION: &str = "text/plain; version=0.0.4; charset=utf-8";

pub struct Site {
    servers: Weak<Servers>,
    /// One of each at a time, so that many scrapers take one core at most, and a check waits for no scrape.
    scraping: Arc<Semaphore>,
    checking: Arc<Semaphore>,
}

/// Serves until it is aborted, which also ends its connections.
pub async fn serve(listener: TcpListener, site: Arc<Site>) {
    let mut connections = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(AFTER_FAILED_ACCEPT).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        if connections.len() < MOST_CONNECTIONS {
            connections.spawn(timeout(TIME_IN_ALL, converse(stream, Arc::clone(&site))));
        }
    }
}

async fn converse(stream: TcpStream, site: Arc<Site>) {
    let service = service_fn(|request| async { Ok::<_, Infallible>(site.answer(request).await) });
    let mut server = http1::Builder::new();
    server.timer(TokioTimer::new()).header_read_timeout(TIME_TO_ASK).max_buf_size(LONGEST_REQUEST);
    // hyper has told the client of any fault in its request.
    let _ = server.keep_alive(false).half_close(true).serve_connection(TokioIo::new(stream), service).await;
}

impl Site {
    pub fn new(servers: Weak<Servers>) -> Self {
        Self { servers, scraping: Arc::new(Semaphore::new(1)), checking: Arc::new(Semaphore::new(1)) }
    }

    async fn answer(&self, request: Request<Incoming>) -> Response<Full<Bytes>> {
        let unavailable = |reason: &str| respond(StatusCode::SERVICE_UNAVAILABLE, TEXT, format!("{reason}\n"));
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            let mut response = respond(StatusCode::METHOD_NOT_ALLOWED, TEXT, "use GET\n");
            response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
            return response;
        }
        match request.uri().path() {
            "/metrics" => match self.look(&self.scraping, collect::page).await {
                Some(page) => respond(StatusCode::OK, EXPOSITION, page),
                None => unavailable("the daemon is stopping"),
            },
            "/health" => match timeout(TIME_FOR_HEALTH, self.look(&self.checking, health::faults)).await {
                Ok(Some(faults)) if faults.is_empty() => respond(StatusCode::OK, TEXT, "ok\n"),
                Ok(Some(faults)) => unavailable(&faults.join("\n")),
                Ok(None) => unavailable("the daemon is stopping"),
                Err(_) => unavailable("the check timed out; a write to a lease file may be hanging"),
            },
            _ => respond(StatusCode::NOT_FOUND, TEXT, "there are /metrics and /health\n"),
        }
    }

    /// Runs `work` off the runtime's threads, since it may be long or wait for the disk.
    async fn look<T: Send + 'static>(&self, turns: &Arc<Semaphore>, work: fn(&Servers) -> T) -> Option<T> {
        let (turn, servers) = (Arc::clone(turns).acquire_owned().await.ok()?, self.servers.clone());
        let work = move || {
            let _turn = turn;
            servers.upgrade().map(|servers| work(&servers))
        };
        spawn_blocking(work).await.ok()?
    }
}

fn respond(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}
