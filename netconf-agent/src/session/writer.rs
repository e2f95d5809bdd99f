//! Writes whole messages, from any number of sources.

use std::future::Future;

use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;

use super::End;
use crate::framing::Framing;

/// The way to the client. Messages from clones, such as replies and notifications, interleave but never mix.
#[derive(Clone)]
pub struct Outbox(mpsc::Sender<String>);

impl Outbox {
    /// Queues a message. It waits while the client is behind, so that few large replies are in memory at once.
    pub async fn send(&self, message: String) -> Result<(), End> {
        self.0.send(message).await.map_err(|_| End::Dropped)
    }
}

/// An outbox, and the work of emptying it. That finishes when every clone is dropped and all is written.
pub fn start(mut output: impl AsyncWrite + Unpin, framing: Framing) -> (Outbox, impl Future<Output = Result<(), End>>) {
    let (sender, mut receiver) = mpsc::channel::<String>(1);
    let writing = async move {
        while let Some(bytes) = receiver.recv().await.map(|message| framing.encode(&message)) {
            output.write_all(&bytes).await?;
            output.flush().await?;
        }
        Ok(())
    };
    (Outbox(sender), writing)
}
