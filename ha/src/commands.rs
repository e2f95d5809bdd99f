//! The `ha-` commands, and a relationship's part of `status-get`.

use nestor_dhcp_core::hook::result::{ERROR, SUCCESS};
use nestor_dhcp_core::hook::{failure, reply};
use nestor_dhcp_core::{Origin, Protocol};
use serde_json::{Value, json};

use crate::machine::{Heard, Notified, Role, Scopes, State};
use crate::peer::PATIENCE;
use crate::relationship::{Relationship, Updates, wall_clock};

/// Kea's result for a server that cannot go into maintenance.
const NOT_ALLOWED: u16 = 1001;
const STATUS_TIME: &str = "%Y-%m-%d %H:%M:%S";

pub type Outcome = Result<Value, Value>;

fn done(text: &str) -> Outcome {
    Ok(reply(SUCCESS, text, None))
}

impl<F: Protocol> Relationship<F> {
    /// `None` if there is no such command.
    pub fn command(&self, name: &str, arguments: &Value) -> Option<Outcome> {
        Some(match name {
            "ha-heartbeat" => self.heartbeat(),
            "ha-scopes" => self.set_scopes(&arguments["scopes"]),
            "ha-sync" => self.sync(arguments),
            "ha-sync-complete-notify" => self.sync_complete(arguments),
            "ha-maintenance-start" => self.start_maintenance(),
            "ha-maintenance-cancel" => self.cancel_maintenance(),
            "ha-maintenance-notify" => self.maintenance_notice(&arguments["cancel"]),
            "ha-continue" if self.drive(|machine, _| machine.resume()) => done("HA state machine continues."),
            "ha-continue" => done("HA state machine is not paused."),
            "ha-reset" if self.drive(|machine, now| machine.reset(now)) => done("HA state machine reset."),
            "ha-reset" => done("HA state machine already in WAITING state."),
            _ => return None,
        })
    }

    fn scope_names(&self, Scopes { primary, secondary }: Scopes) -> Vec<String> {
        let (settings, served) = (self.settings(), [(primary, Role::Primary), (secondary, Role::Secondary)]);
        let mut names: Vec<_> =
            served.iter().filter(|it| it.0).filter_map(|it| settings.name_of(it.1)).map(String::from).collect();
        names.sort_unstable();
        names
    }

    fn heartbeat(&self) -> Outcome {
        let machine = &mut *self.machine.lock();
        let arguments = json!({
            "state": machine.state().name(),
            "date-time": wall_clock().format("%a, %d %b %Y %H:%M:%S GMT").to_string(),
            "scopes": self.scope_names(machine.scopes),
            "unsent-update-count": machine.report_unsent(),
        });
        Ok(reply(SUCCESS, "HA peer status returned.", Some(arguments)))
    }

    fn set_scopes(&self, names: &Value) -> Outcome {
        let (settings, mut scopes) = (self.settings(), Scopes::default());
        for name in names.as_array().ok_or_else(|| failure("\"scopes\" takes a list of server names"))? {
            let member = settings.members().find(|member| *name == *member.name);
            let role = member.ok_or_else(|| failure(format!("{name} is not one of the peers")))?.role;
            scopes.primary |= role == Role::Primary;
            scopes.secondary |= role == Role::Secondary;
        }
        self.drive(|machine, _| machine.scopes = scopes);
        done("New HA scopes configured.")
    }

    fn sync(&self, arguments: &Value) -> Outcome {
        let courier = self.couriers.iter().find(|courier| arguments["server-name"] == *courier.peer.name);
        let peer = &courier.ok_or_else(|| failure("\"server-name\" takes the name of another peer"))?.peer;
        let period =
            arguments.get("max-period").map_or(Some(60), |it| u32::try_from(it.as_u64()?).ok().filter(|it| *it > 0));
        let period = period.ok_or_else(|| failure("\"max-period\" takes a number of seconds from 1 up"))?;
        self.runtime.block_on(self.synchronize(peer, period)).map_err(failure)?;
        done("Lease database synchronization complete.")
    }

    fn sync_complete(&self, arguments: &Value) -> Outcome {
        let origin = arguments.get("origin-id").or(arguments.get("origin"));
        let origin = origin.map_or(Some(Origin::PARTNER.0), |it| it.as_u64()?.try_into().ok());
        let origin = Origin(origin.ok_or_else(|| failure("\"origin-id\" takes a number"))?);
        self.drive(|machine, now| machine.partner_synchronized(now));
        self.server.hold(origin, None);
        done("Server successfully notified about the synchronization completion.")
    }

    fn notify(&self, cancels: bool, state: State) -> Result<crate::peer::Answer, String> {
        let arguments = json!({"server-name": self.settings().own.name, "cancel": cancels, "state": state.name()});
        self.runtime.block_on(self.partner().ok_or("there is no partner")?.peer.ask(
            "ha-maintenance-notify",
            arguments,
            PATIENCE,
        ))
    }

    fn start_maintenance(&self) -> Outcome {
        let (state, may) = self.drive(|machine, _| (machine.state(), machine.may_start_maintenance()));
        if !may {
            return Err(failure(format!(
                "a server that is in the state {} cannot take over for maintenance",
                state.name()
            )));
        }
        let partner = match self.notify(false, state) {
            Ok(answer) if answer.result == SUCCESS => Notified::Agreed,
            Ok(answer) if answer.result != ERROR => {
                return Err(failure(format!("the partner refuses: {}", answer.text)));
            }
            _ => Notified::Silent,
        };
        self.drive(|machine, now| machine.start_maintenance(partner, now));
        done(match partner {
            Notified::Agreed => "The partner is in maintenance, and can be shut down. This server serves all clients.",
            Notified::Silent => "The partner does not answer, and is taken to be down. This server serves all clients.",
        })
    }

    fn cancel_maintenance(&self) -> Outcome {
        let (state, next) = self.drive(|machine, _| (machine.state(), machine.state_before_maintenance()));
        if state != State::PartnerInMaintenance {
            return Err(failure("the partner is not in maintenance"));
        }
        let refusal = |reason| failure(format!("the partner does not leave maintenance: {reason}"));
        self.notify(true, next).and_then(crate::peer::Answer::success).map_err(refusal)?;
        self.drive(|machine, now| machine.cancel_maintenance(State::PartnerInMaintenance, now));
        done("Server maintenance successfully canceled.")
    }

    fn maintenance_notice(&self, cancels: &Value) -> Outcome {
        let cancels = cancels.as_bool().ok_or_else(|| failure("\"cancel\" takes true or false"))?;
        self.drive(|machine, now| match cancels {
            true if machine.cancel_maintenance(State::InMaintenance, now) => {
                Ok(reply(SUCCESS, "Server maintenance canceled.", Some(json!({"state": machine.state().name()}))))
            }
            true => Err(failure("this server is not in maintenance")),
            false if machine.enter_maintenance(now) => done("Server is in-maintenance state."),
            false => Err(reply(NOT_ALLOWED, format!("this server is in the state {}", machine.state().name()), None)),
        })
    }

    pub fn status(&self) -> Value {
        let (settings, machine) = (self.settings(), &*self.machine.lock());
        let local = json!({
            "server-name": settings.own.name,
            "role": settings.own.role.name(),
            "state": machine.state().name(),
            "scopes": self.scope_names(machine.scopes),
            "system-time": wall_clock().format(STATUS_TIME).to_string(),
        });
        let mut status = json!({"ha-mode": settings.terms.mode.name(), "ha-servers": {"local": local}});
        if let Some(courier) = self.partner() {
            status["ha-servers"]["remote"] = self.remote(machine, &courier.peer.name, courier.peer.role);
        }
        status
    }

    fn remote(&self, machine: &Updates<F>, name: &str, role: Role) -> Value {
        let (partner, now, report) = (&machine.partner, self.now(), machine.partner.report.as_ref());
        let (is_interrupted, most) = (partner.is_interrupted(&machine.terms, now), machine.terms.max_unacked_clients);
        let time = |skew| (wall_clock() + chrono::Duration::seconds(skew)).format(STATUS_TIME).to_string();
        json!({
            "server-name": name,
            "role": role.name(),
            "in-touch": report.is_some(),
            "age": report.map_or(0, |_| now.saturating_sub(partner.contact) / 1000),
            "last-state": match partner.heard {
                Heard::Unavailable => "unavailable",
                _ => report.map_or("", |report| report.state.name()),
            },
            "last-scopes": report.map_or(&[][..], |report| &report.scopes),
            "communication-interrupted": is_interrupted,
            "connecting-clients": partner.clients.len(),
            "unacked-clients": partner.unacked,
            "unacked-clients-left": if is_interrupted && most > 0 { (most + 1).saturating_sub(partner.unacked) } else { 0 },
            "analyzed-packets": partner.analysed,
            "clock-skew": report.map(|report| report.skew),
            "system-time": report.map(|report| time(report.skew)),
        })
    }
}
