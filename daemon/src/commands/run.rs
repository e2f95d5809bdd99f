//! `nestor run`

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use nestor_datastore::Connection;
use nestor_kea_api::Folders;
use nestor_netconf_agent::{Server, Settings, Transactions, read_public_keys};
use nestor_translator::Server::{Dhcp4, Dhcp6};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc::unbounded_channel;
use tracing::{error, info};

use crate::cli::Run;
use crate::dns::Dns;
use crate::durability::Durability;
use crate::files::Sources;
use crate::instance::{HOST_KEY_FILE, Instance, ROLLBACK_FILE};
use crate::management::follower::Follower;
use crate::management::{Management, vet};
use crate::service::{Commons, Site};
use crate::supervisor::{self, Watchdog};
use crate::{api, logging, metrics};

/// How an instance is to be served.
pub struct Plan<'a> {
    pub sources: Sources,
    /// Those of DHCPv4 and DHCPv6.
    pub sites: [Site; 2],
    pub folders: Folders,
    pub log: logging::Options,
    pub netconf: Option<SocketAddr>,
    pub authorize: &'a [(String, PathBuf)],
}

pub fn run(arguments: &Run) -> Result<ExitCode> {
    let instance = Instance::at(&arguments.instance)?;
    let state_dir = &instance.state_dir;
    let plan = Plan {
        sources: Sources { paths: arguments.files.clone(), only: None },
        sites: [Site::at(state_dir), Site::at(state_dir)],
        folders: Folders { sockets: instance.socket_folder(), files: state_dir.clone() },
        log: logging::Options { folder: state_dir.clone(), kea: None, verbose: false },
        netconf: arguments.netconf,
        authorize: &arguments.authorize,
    };
    serve_instance(&instance, plan)
}

pub fn serve_instance(instance: &Instance, plan: Plan<'_>) -> Result<ExitCode> {
    let loggers = logging::start(logging::Options { folder: plan.log.folder.clone(), ..plan.log });
    let outcome = connect(instance).and_then(|(_claim, connection)| {
        tokio::runtime::Runtime::new()?.block_on(serve(instance, &connection, plan, loggers))
    });
    logging::flush();
    outcome
}

/// This sets environment variables, so it comes before any thread that runs C.
fn connect(instance: &Instance) -> Result<(std::fs::File, Connection)> {
    let claim = instance.claim()?;
    match instance.connect() {
        // An upgrade has brought another sysrepo.
        Err(error) if error.to_string().contains("version mismatch") => {
            instance.repository.remake_shared_memory()?;
            Ok((claim, instance.connect()?))
        }
        connection => Ok((claim, connection?)),
    }
}

async fn serve(
    instance: &Instance,
    connection: &Connection,
    plan: Plan<'_>,
    loggers: Box<dyn Follower>,
) -> Result<ExitCode> {
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let transactions = Transactions::open(connection, instance.state_dir.join(ROLLBACK_FILE), vet::objection)?;
    let settings = agent_settings(&plan, instance, transactions)?;
    let ((stop, mut stopped), mut sockets, state_dir) = (unbounded_channel(), None, instance.state_dir.clone());
    let commons = Commons::new(&state_dir, stop.clone())?;
    let data_dirs =
        plan.sites.each_ref().map(|site| site.folder.canonicalize().unwrap_or_else(|_| site.folder.clone()));
    let plane =
        api::Plane { connection: connection.clone(), state_dir, data_dirs, sources: plan.sources.clone(), stop };
    let management =
        Management::start(connection, &instance.state_dir, (&plan.sites, &commons), &plan.sources, |servers| {
            let (api, its_sockets) = api::start(servers.clone(), plane, plan.folders.clone());
            sockets = Some(its_sockets);
            let dns = Box::new(Dns(commons.updater.clone()));
            vec![loggers, dns, metrics::start(servers.clone()), api, Box::new(Durability(servers))]
        })?;
    let agent = Server::start(connection.clone(), settings).await?;
    info!("NESTOR_STARTED version {}", env!("CARGO_PKG_VERSION"));
    // Scripts that start Kea wait for this.
    match plan.sources.only {
        Some(Dhcp4) => info!(target: "kea-dhcp4.dhcp4", "DHCP4_STARTED"),
        Some(Dhcp6) => info!(target: "kea-dhcp6.dhcp6", "DHCP6_STARTED"),
        None => {}
    }
    supervisor::ready("serving");
    let mut watchdog = Watchdog::new();
    let exit_value = loop {
        tokio::select! {
            _ = terminate.recv() => break 0,
            _ = interrupt.recv() => break 0,
            Some(value) = stopped.recv() => break value,
            _ = hangup.recv() => reload(&management, &plan.sources),
            () = watchdog.hungry() => match management.is_stuck() {
                true => error!("NESTOR_STUCK no packet has been finished since the last look"),
                false => watchdog.feed(),
            },
        }
    };
    supervisor::stopping();
    if let Some(sockets) = sockets {
        sockets.close().await;
    }
    agent.shutdown().await;
    drop(management);
    info!("NESTOR_STOPPED");
    Ok(exit_value.into())
}

fn reload(management: &Management, sources: &Sources) {
    supervisor::reloading();
    match management.reload(sources) {
        Ok(()) => {
            info!("NESTOR_RELOADED {} files", sources.paths.len());
            supervisor::ready("serving");
        }
        Err(error) => {
            error!("NESTOR_RELOAD_FAILED the configuration stays as it was:\n{error:#}");
            supervisor::ready("serving the earlier configuration, since the reload failed");
        }
    }
}

fn agent_settings(plan: &Plan<'_>, instance: &Instance, transactions: Transactions) -> Result<Settings> {
    let mut authorized = Vec::new();
    for (user, file) in plan.authorize {
        let keys = read_public_keys(file).with_context(|| format!("--authorize {user}"))?;
        authorized.extend(keys.into_iter().map(|key| (user.clone(), key)));
    }
    let host_key = instance.state_dir.join(HOST_KEY_FILE);
    Ok(Settings { listen: plan.netconf, host_key, authorized, transactions })
}
