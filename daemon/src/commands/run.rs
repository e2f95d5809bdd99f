//! `nestor run`

use anyhow::{Context, Result};
use nestor_datastore::Connection;
use nestor_netconf_agent::{Server, Settings, Transactions, read_public_keys};
use tokio::signal::unix::{SignalKind, signal};
use tracing::{error, info};

use crate::cli::Run;
use crate::instance::{HOST_KEY_FILE, Instance, ROLLBACK_FILE};
use crate::management::follower::Follower;
use crate::management::{Management, vet};
use crate::supervisor::{self, Watchdog};
use crate::{logging, metrics};

pub fn run(arguments: &Run) -> Result<()> {
    let instance = Instance::at(&arguments.instance)?;
    let loggers = logging::start(logging::Options { folder: instance.state_dir.clone(), kea: None, verbose: false });
    let _claim = instance.claim()?;
    // This sets environment variables, so it comes before any thread.
    let connection = match instance.connect() {
        // An upgrade has brought another sysrepo.
        Err(error) if error.to_string().contains("version mismatch") => {
            instance.repository.remake_shared_memory()?;
            instance.connect()?
        }
        connection => connection?,
    };
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(serve(arguments, &instance, &connection, loggers));
    logging::flush();
    outcome
}

async fn serve(
    arguments: &Run,
    instance: &Instance,
    connection: &Connection,
    loggers: Box<dyn Follower>,
) -> Result<()> {
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let transactions = Transactions::open(connection, instance.state_dir.join(ROLLBACK_FILE), vet::objection)?;
    let settings = agent_settings(arguments, instance, transactions)?;
    let followers = |servers| vec![loggers, metrics::start(servers)];
    let management = Management::start(connection, &instance.state_dir, &arguments.files, followers)?;
    let agent = Server::start(connection.clone(), settings).await?;
    info!("NESTOR_STARTED version {}", env!("CARGO_PKG_VERSION"));
    supervisor::ready("serving");
    let mut watchdog = Watchdog::new();
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hangup.recv() => reload(&management, arguments),
            () = watchdog.hungry() => match management.is_stuck() {
                true => error!("NESTOR_STUCK no packet has been finished since the last look"),
                false => watchdog.feed(),
            },
        }
    }
    supervisor::stopping();
    agent.shutdown().await;
    drop(management);
    info!("NESTOR_STOPPED");
    Ok(())
}

fn reload(management: &Management, arguments: &Run) {
    supervisor::reloading();
    match management.reload(&arguments.files) {
        Ok(()) => {
            info!("NESTOR_RELOADED {} files", arguments.files.len());
            supervisor::ready("serving");
        }
        Err(error) => {
            error!("NESTOR_RELOAD_FAILED the configuration stays as it was:\n{error:#}");
            supervisor::ready("serving the earlier configuration, since the reload failed");
        }
    }
}

fn agent_settings(arguments: &Run, instance: &Instance, transactions: Transactions) -> Result<Settings> {
    let mut authorized = Vec::new();
    for (user, file) in &arguments.authorize {
        let keys = read_public_keys(file).with_context(|| format!("--authorize {user}"))?;
        authorized.extend(keys.into_iter().map(|key| (user.clone(), key)));
    }
    let host_key = instance.state_dir.join(HOST_KEY_FILE);
    Ok(Settings { listen: arguments.netconf, host_key, authorized, transactions })
}
