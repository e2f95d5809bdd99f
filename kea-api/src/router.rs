//! Takes a command to the daemon or daemons that it is for.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Instant;

use nestor_dhcp_core::hook::result::UNSUPPORTED;
use nestor_dhcp_core::{Config, Protocol, V4, V6};
use parking_lot::Mutex;
use serde_json::Value;
use tracing::{debug, info};

use crate::arguments::Arguments;
use crate::backend::settings_of;
use crate::commands::{self, Call, Context, Entry, Handler, Outcome, Takes};
use crate::request::Request;
use crate::samples::Samples;
use crate::settings::has_library;
use crate::settings::rbac::Role;
use crate::{Daemon, Reply, Section, Service};

/// What the commands remember about one daemon.
pub struct Memory {
    pub samples: Mutex<Samples>,
    pub started: Instant,
    pub configured: Mutex<Instant>,
}

impl Default for Memory {
    fn default() -> Self {
        Self { samples: Mutex::default(), started: Instant::now(), configured: Mutex::new(Instant::now()) }
    }
}

/// Where a command came in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Door {
    Of(Section),
    /// A server's listener for its high-availability peers, and whether it takes only the commands that those send.
    Peers(Section, bool),
    /// The socket of `nestor ctl`, which reaches both servers and has every library.
    Local,
}

pub struct Caller {
    pub door: Door,
    /// For the log.
    pub user: String,
    pub role: Option<Arc<Role>>,
    pub is_http: bool,
}

pub struct Router<'a> {
    pub daemon: &'a dyn Daemon,
    pub memory: &'a [Memory; 4],
    pub caller: &'a Caller,
}

impl Router<'_> {
    /// Over HTTP the replies are in a list, one for each service. On a Unix socket one stands alone.
    pub fn answer(&self, request: &Result<Request, String>, out: &mut dyn Write) -> io::Result<()> {
        let is_list = self.caller.is_http || self.caller.door == Door::Local;
        out.write_all(if is_list { b"[ " } else { b"" })?;
        match request {
            Ok(request) => self.answer_each(request, out)?,
            Err(reason) => Reply::error(reason).write(out)?,
        }
        out.write_all(if is_list { b" ]" } else { b"" })
    }

    fn answer_each(&self, request: &Request, out: &mut dyn Write) -> io::Result<()> {
        for (index, target) in self.targets(request).into_iter().enumerate() {
            out.write_all(if index == 0 { b"" } else { b", " })?;
            target.and_then(|section| self.execute(section, request)).unwrap_or_else(|failure| failure).write(out)?;
        }
        Ok(())
    }

    fn targets(&self, Request { services, command, .. }: &Request) -> Vec<Result<Section, Reply>> {
        let door = self.caller.door;
        let route = |name: &String| {
            let server = Section::ALL.into_iter().find(|server| server.service() == Some(name));
            let is_reachable =
                door == Door::Local || settings_of(self.daemon, Section::Agent)?["control-sockets"].get(name).is_some();
            server
                .filter(|_| is_reachable)
                .ok_or_else(|| Reply::error(format_args!("no control socket is configured for the service {name:?}")))
        };
        match door {
            Door::Local if services.is_empty() => vec![Ok(self.server_for(command))],
            Door::Of(Section::Agent) if services.is_empty() => vec![Ok(Section::Agent)],
            Door::Local | Door::Of(Section::Agent) => services.iter().map(route).collect(),
            // A server pays no heed to "service", as in Kea.
            Door::Of(own) | Door::Peers(own, _) => vec![Ok(own)],
        }
    }

    /// The first that has the command, with a preference for one that is configured.
    fn server_for(&self, command: &String) -> Section {
        let preference = |section: &Section| {
            let is_able = commands::entries(*section).any(|entry| entry.name == *command)
                || self.hook_commands(*section).contains(command);
            (!is_able, !self.is_configured(*section))
        };
        std::cmp::min_by_key(Section::Dhcp4, Section::Dhcp6, preference)
    }

    /// Whether a DHCP server has any setting or entry.
    fn is_configured(&self, section: Section) -> bool {
        fn has_entries<F: Protocol>(service: &dyn Service<F>) -> bool {
            let snapshot = service.snapshot();
            let Config { subnets, hosts, classes, .. } = &**snapshot.config();
            let has_links = !subnets.is_empty() || !subnets.networks().is_empty();
            has_links || !hosts.is_empty() || classes.definitions().next().is_some()
        }
        let settings = settings_of(self.daemon, section);
        if settings.is_ok_and(|settings| settings.as_object().is_some_and(|members| !members.is_empty())) {
            return true;
        }
        if section == Section::Dhcp4 { has_entries(self.daemon.v4()) } else { has_entries(self.daemon.v6()) }
    }

    /// Those that a daemon's hooks declare.
    fn hook_commands(&self, section: Section) -> Vec<String> {
        fn of<F: Protocol>(service: &dyn Service<F>) -> Vec<String> {
            service.snapshot().hooks().iter().flat_map(|hook| hook.commands()).map(|name| (*name).to_owned()).collect()
        }
        match section {
            Section::Dhcp4 => of(self.daemon.v4()),
            Section::Dhcp6 => of(self.daemon.v6()),
            Section::Agent | Section::Ddns => Vec::new(),
        }
    }

    fn execute(&self, section: Section, request: &Request) -> Outcome {
        let (name, user) = (request.command.escape_debug().to_string(), &*self.caller.user);
        match section {
            // There is one for each lease.
            _ if matches!(self.caller.door, Door::Peers(..)) => debug!("NESTOR_HA_COMMAND '{name:.64}' from {user:?}"),
            Section::Ddns => info!(target: "kea-dhcp-ddns.commands", "COMMAND_RECEIVED '{name:.64}' from {user:?}"),
            Section::Dhcp4 => info!(target: "kea-dhcp4.commands", "COMMAND_RECEIVED '{name:.64}' from {user:?}"),
            Section::Dhcp6 => info!(target: "kea-dhcp6.commands", "COMMAND_RECEIVED '{name:.64}' from {user:?}"),
            Section::Agent => info!(target: "kea-ctrl-agent.commands", "COMMAND_RECEIVED '{name:.64}' from {user:?}"),
        }
        let settings = settings_of(self.daemon, section)?;
        let is_on = |entry: &Entry| {
            let is_for_peers = entry.library == "lease_cmds" && has_library(&settings, "ha");
            let is_local = self.caller.door == Door::Local && entry.library.ends_with("_cmds");
            entry.library.is_empty() || is_local || is_for_peers || has_library(&settings, entry.library)
        };
        if request.command == "list-commands" {
            let is_shown = |name: &String| self.caller.role.as_ref().is_none_or(|role| role.lists(name));
            let built_in = commands::entries(section).filter(|it| is_on(it)).map(|it| it.name.clone());
            let names: BTreeSet<_> = built_in.chain(self.hook_commands(section)).filter(is_shown).collect();
            return Ok(Reply::of(Value::from_iter(names)));
        }
        let entry = commands::entries(section).find(|entry| entry.name == request.command);
        if entry.is_some_and(|entry| !is_on(entry)) {
            return Err(unsupported(request));
        }
        let arguments = request.arguments.as_ref().unwrap_or(&Value::Null);
        match (entry.map_or(Takes::Anything, |entry| entry.takes), arguments) {
            (Takes::Object, Value::Object(_) | Value::Null) => {}
            (Takes::Object, _) => return Err(Reply::error("\"arguments\" takes an object")),
            (Takes::FileToWrite, Value::String(name)) => self.daemon.may_write(section, name).map_err(Reply::error)?,
            _ => {}
        }
        let memory = &self.memory[section as usize];
        let context = Context { daemon: self.daemon, section, arguments: Arguments(arguments), user, memory, settings };
        match section {
            Section::Dhcp6 => run::<V6>(request, entry.map(|it| it.v6), context, self.daemon.v6()),
            Section::Agent | Section::Ddns if entry.is_none() => Err(unsupported(request)),
            _ => run::<V4>(request, entry.map(|it| it.v4), context, self.daemon.v4()),
        }
    }
}

fn unsupported(request: &Request) -> Reply {
    Reply::new(UNSUPPORTED, format_args!("'{}' command not supported.", request.command))
}

/// A library of the appliance's own may have commands that the table has no `handler` for.
fn run<F: Protocol>(
    request: &Request,
    handler: Option<Handler<F>>,
    context: Context<'_>,
    service: &dyn Service<F>,
) -> Outcome {
    let (snapshot, name, Context { arguments, .. }) = (service.snapshot(), &request.command, &context);
    let (hooks, arguments) = (snapshot.hooks().to_vec(), arguments.0);
    let outcome = match handler.unwrap_or(Handler::Hook(Takes::Anything)) {
        Handler::Any(handler) | Handler::Ddns(handler) => return handler(&context),
        Handler::Server(handler) => handler(&Call { context, service, snapshot, changes: service.changes().into() }),
        Handler::Hook(_) => {
            let reply = hooks.iter().find_map(|hook| hook.command(name, arguments));
            reply.map(Reply::from_json).ok_or_else(|| unsupported(request))
        }
        Handler::Router => Err(Reply::error("the router answers this command")),
    };
    let (Ok(reply) | Err(reply)) = &outcome;
    let answer = if let crate::reply::Arguments::Value(answer) = &reply.arguments { answer } else { &Value::Null };
    hooks.iter().for_each(|hook| hook.commanded(name, arguments, reply.result, answer));
    outcome
}
