//! What the two services share.

use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use nestor_ddns::Updater;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::mpsc::UnboundedSender;

#[derive(Clone)]
pub struct Commons {
    /// For whatever parks a packet. It is not the management plane's, so a large NETCONF message delays no lease.
    pub runtime: Handle,
    pub updater: Arc<Updater>,
    /// Takes the value that the daemon is to exit with.
    pub stop: UnboundedSender<u8>,
}

impl Commons {
    pub fn new(state_dir: &Path, stop: UnboundedSender<u8>) -> io::Result<Self> {
        // It lasts as long as the process, since one runtime cannot be dropped inside another.
        static RUNTIME: OnceLock<io::Result<Runtime>> = OnceLock::new();
        let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2).min(8));
        let build = || Builder::new_multi_thread().worker_threads(threads).thread_name("parked").enable_all().build();
        let runtime = RUNTIME.get_or_init(build).as_ref().map_err(|error| io::Error::other(error.to_string()))?;
        let runtime = runtime.handle().clone();
        Ok(Self { updater: Updater::new(state_dir, runtime.clone()), runtime, stop })
    }
}
