//! Runs the operator's scripts, a few at a time and each for a limited time.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::hook::Environment;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::{AccessFlags, Pid, access};
use tokio::process::Command;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tracing::{error, warn};

/// Whoever may change the configuration could otherwise run any program.
const FOLDERS: [&str; 2] = ["/etc/nestor/scripts", "/usr/share/kea/scripts"];
const MOST_RUNNING: usize = 16;
const MOST_WAITING: usize = 4096;

pub const USUAL_TIME: Duration = Duration::from_secs(30);

/// The script that a name stands for.
pub fn find(name: &str) -> Result<PathBuf, String> {
    let folders: Vec<PathBuf> =
        std::env::var_os("KEA_HOOK_SCRIPTS_PATH").map_or(FOLDERS.map(PathBuf::from).into(), |own| vec![own.into()]);
    let inside = |folder: &PathBuf| Some(folder.join(name)).filter(|path| path.parent() == Some(folder));
    let is_script = |path: &PathBuf| path.is_file() && access(path, AccessFlags::X_OK).is_ok();
    folders.iter().filter_map(inside).find(is_script).ok_or_else(|| {
        format!("{name:?} is not an executable file in {folders:?}; KEA_HOOK_SCRIPTS_PATH names another folder")
    })
}

/// All the scripts of one server.
pub struct Runner {
    admitted: Arc<Semaphore>,
    running: Arc<Semaphore>,
    is_full: AtomicBool,
    runtime: Handle,
}

/// One call.
pub struct Job {
    pub script: PathBuf,
    pub argument: String,
    pub variables: Vec<(String, String)>,
    pub time: Duration,
}

impl Runner {
    pub fn of<F: Protocol>(environment: &Environment<F>) -> Result<Arc<Self>, String> {
        let [admitted, running] = [MOST_WAITING, MOST_RUNNING].map(|most| Arc::new(Semaphore::new(most)));
        environment
            .keep("", || Ok(Arc::new(Self { admitted, running, is_full: false.into(), runtime: Handle::current() })))
    }

    /// The job is done whether or not the result, which says when it is over, is awaited.
    pub fn run(&self, job: Job) -> impl Future<Output = ()> + use<> {
        let (place, running) = (self.admitted.clone().try_acquire_owned(), self.running.clone());
        if !self.is_full.swap(place.is_err(), Relaxed) && place.is_err() {
            error!("NESTOR_SCRIPT_SKIPPED {MOST_WAITING} calls are waiting, so further ones are left out");
        }
        let task = place.ok().map(|place| {
            self.runtime.spawn(async move {
                let _turn = (running.acquire().await, place);
                if let Err(reason) = job.run().await {
                    warn!("NESTOR_SCRIPT_FAILED {:?} {:?}: {reason}", job.script, job.argument);
                }
            })
        });
        async {
            if let Some(task) = task {
                let _ = task.await;
            }
        }
    }

    /// Gives those that are left a moment.
    pub fn finish(&self) {
        super::wait_until_idle(&self.admitted, MOST_WAITING);
    }
}

impl Job {
    async fn run(&self) -> Result<(), String> {
        let mut command = Command::new(&self.script);
        command.arg(&self.argument).env_clear().stdin(Stdio::null()).current_dir(Path::new("/")).process_group(0);
        command.envs(self.variables.iter().map(|(name, value)| (name, value.replace('\0', ""))));
        let mut child = command.spawn().map_err(|error| error.to_string())?;
        match tokio::time::timeout(self.time, child.wait()).await {
            Ok(Ok(status)) if status.success() => Ok(()),
            Ok(outcome) => Err(outcome.map_or_else(|error| error.to_string(), |status| status.to_string())),
            Err(_) => {
                let _ = child.id().map(|group| killpg(Pid::from_raw(group.cast_signed()), Signal::SIGKILL));
                let _ = child.wait().await;
                Err(format!("killed after {} s", self.time.as_secs()))
            }
        }
    }
}
