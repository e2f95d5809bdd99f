//! One entry of the parameter `high-availability`. Its listener is read by the command API, which serves it.

use std::path::{Path, PathBuf};

use nestor_dhcp_core::hook::Node;
use nestor_kea_api::client::{Endpoint, Url};
use nestor_kea_api::first_line;

use crate::machine::{Mode, Pause, Role, State, Terms};

const TLS: [&str; 3] = ["trust-anchor", "cert-file", "key-file"];
const KEYS: [&str; 18] = [
    "this-server-name",
    "mode",
    "peers",
    "heartbeat-delay",
    "max-response-delay",
    "max-ack-delay",
    "max-unacked-clients",
    "max-rejected-lease-updates",
    "delayed-updates-limit",
    "send-lease-updates",
    "sync-leases",
    "sync-timeout",
    "sync-page-limit",
    "wait-backup-ack",
    "state-machine",
    "multi-threading",
    "require-client-certs",
    "restrict-commands",
];
const LOGIN: [[&str; 2]; 2] =
    [["basic-auth-user", "basic-auth-user-file"], ["basic-auth-password", "basic-auth-password-file"]];

/// One of `peers`.
#[derive(Clone, Debug)]
pub struct Member {
    pub name: String,
    pub role: Role,
    url: Url,
    tls: Option<[PathBuf; 3]>,
    /// The user and the password, each as text or as the name of a file.
    login: [Option<Result<String, PathBuf>>; 2],
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub own: Member,
    pub others: Vec<Member>,
    pub terms: Terms,
    pub page_limit: u32,
    pub waits_for_backups: bool,
}

impl Member {
    /// Reads its files.
    pub fn endpoint(&self, folder: &Path) -> Result<Endpoint, String> {
        let text = |source: &Result<String, PathBuf>| source.clone().or_else(|file| first_line(&folder.join(file)));
        let [user, password] = self.login.each_ref().map(|source| source.as_ref().map(text).transpose());
        let password = password?.unwrap_or_default();
        let files =
            self.tls.as_ref().filter(|_| self.url.is_secure).map(|files| files.each_ref().map(|it| folder.join(it)));
        Ok(Endpoint {
            host: self.url.address.ip().to_string(),
            port: self.url.address.port(),
            path: self.url.path.clone(),
            anchor: files.as_ref().map(|files| files[0].clone()),
            identity: files.map(|[_, certificate, key]| (certificate, key)),
            credentials: user?.map(|user| format!("{user}:{password}")),
        })
    }

    fn read(node: &Node<'_>) -> Option<Self> {
        node.only(&[&["name", "url", "role", "auto-failover"], &TLS[..], LOGIN.as_flattened()].concat())
            .required("role");
        let (name, role) = (node.need::<&str>("name"), node.choice("role", Role::ALL));
        let url: Url = node.required("url").and_then(|url| url.accept(url.expect::<&str>()?.parse()))?;
        let tls = TLS.map(|key| node.inherited(key).and_then(|it| it.expect::<&str>()).filter(|it| !it.is_empty()));
        let tls = match tls {
            [Some(anchor), Some(certificate), Some(key)] => Some([anchor, certificate, key].map(PathBuf::from)),
            [None, None, None] if !url.is_secure => None,
            _ => return node.refuse("TLS needs all of \"trust-anchor\", \"cert-file\" and \"key-file\""),
        };
        if tls.is_some() && !url.is_secure {
            node.section("url")
                .error("a peer with TLS settings needs a URL with https; or set them to \"\" for this peer");
        }
        let login = LOGIN.map(|keys| match keys.map(|key| node.read::<&str>(key).filter(|it| !it.is_empty())) {
            [Some(_), Some(_)] => node.refuse(format!("give {:?} or its file, not both", keys[0])),
            [text, file] => text.map(|text| Ok(text.to_owned())).or(file.map(|file| Err(file.into()))),
        });
        if login[0].is_none() && login[1].is_some() || matches!(&login[0], Some(Ok(user)) if user.contains(':')) {
            node.error("a password needs a user, whose name has no colon");
        }
        let name = name.filter(|name| !name.is_empty()).or_else(|| node.refuse("a peer needs a \"name\""))?;
        Some(Self { name: name.to_owned(), role: role?, url, tls, login })
    }
}

impl Settings {
    pub fn read(node: &Node<'_>) -> Option<Self> {
        node.only(&[&KEYS[..], &TLS].concat()).required("mode");
        let threads = node.section("multi-threading");
        threads.only(&[
            "enable-multi-threading",
            "http-dedicated-listener",
            "http-listener-threads",
            "http-client-threads",
        ]);
        let _ = ["enable-multi-threading", "http-dedicated-listener"].map(|key| threads.read::<bool>(key));
        let _ = ["http-listener-threads", "http-client-threads"].map(|key| threads.read::<u32>(key));
        let _ = ["require-client-certs", "restrict-commands"].map(|key| node.read::<bool>(key));

        let (nodes, own_name) = (node.entries("peers"), node.need::<&str>("this-server-name"));
        let members: Vec<_> = nodes.iter().map(Member::read).collect();
        let (mode, mut others) = (node.choice("mode", Mode::ALL)?, members.into_iter().collect::<Option<Vec<_>>>()?);
        check_members(&node.section("peers"), mode, &others);
        let place = others.iter().position(|member| Some(&*member.name) == own_name);
        let place = place
            .or_else(|| node.section("this-server-name").refuse("\"this-server-name\" names none of \"peers\""))?;
        let own = others.remove(place);

        let number = |key, default: u32| node.read(key).unwrap_or(default);
        let terms = Terms {
            mode,
            role: own.role,
            takes_over: nodes.iter().map(|it| it.read("auto-failover").unwrap_or(true)).collect::<Vec<_>>()[place],
            heartbeat_delay: number("heartbeat-delay", 10_000).into(),
            max_response_delay: number("max-response-delay", 60_000).into(),
            max_ack_delay: number("max-ack-delay", 10_000).into(),
            max_unacked_clients: number("max-unacked-clients", 10) as usize,
            max_rejected: number("max-rejected-lease-updates", 10) as usize,
            backlog_limit: number("delayed-updates-limit", if mode == Mode::LoadBalancing { 100 } else { 0 }) as usize,
            sends_updates: node.read("send-lease-updates").unwrap_or(true),
            synchronizes: node.read("sync-leases").unwrap_or(true),
            sync_timeout: node.positive("sync-timeout").unwrap_or(60_000).into(),
            pauses: pauses(&node.section("state-machine")),
        };
        let waits_for_backups = node.read("wait-backup-ack").unwrap_or(false);
        let faults = [
            (
                terms.has_partner() && terms.heartbeat_delay == 0,
                "heartbeat-delay",
                "cannot be 0: a partner would never be found",
            ),
            (
                terms.backlog_limit > 0 && mode != Mode::LoadBalancing,
                "delayed-updates-limit",
                "is only for load-balancing",
            ),
            (waits_for_backups && mode != Mode::PassiveBackup, "wait-backup-ack", "is only for passive-backup"),
        ];
        faults.iter().filter(|it| it.0).for_each(|(_, key, fault)| node.section(key).error(format!("{key:?} {fault}")));
        Some(Self {
            own,
            others,
            terms,
            page_limit: node.positive("sync-page-limit").unwrap_or(10_000),
            waits_for_backups,
        })
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.others.iter().chain([&self.own])
    }

    pub fn name_of(&self, role: Role) -> Option<&str> {
        self.members().find(|member| member.role == role).map(|member| &*member.name)
    }
}

fn check_members(peers: &Node<'_>, mode: Mode, members: &[Member]) {
    let count = |role| members.iter().filter(|member| member.role == role).count();
    let (wanted, rule) = match mode {
        Mode::LoadBalancing => ([1, 1, 0], "one primary and one secondary"),
        Mode::HotStandby => ([1, 0, 1], "one primary and one standby"),
        Mode::PassiveBackup => ([1, 0, 0], "one primary"),
    };
    if [Role::Primary, Role::Secondary, Role::Standby].map(count) != wanted {
        peers.error(format!("{} takes {rule}, and any number of backups", mode.name()));
    }
    for (index, member) in members.iter().enumerate() {
        if members[..index].iter().any(|other| other.name == member.name || other.url.address == member.url.address) {
            peers.error(format!("the peer {:?} has the name or the address of another", member.name));
        }
    }
}

fn pauses(machine: &Node<'_>) -> Vec<(State, Pause)> {
    let mut pauses: Vec<(State, Pause)> = Vec::new();
    for entry in machine.only(&["states"]).entries("states") {
        entry.only(&["state", "pause"]).required("state");
        match entry.choice("state", State::ALL) {
            Some(state) if pauses.iter().any(|it| it.0 == state) => entry.error("this state is listed twice"),
            state => {
                pauses.extend(state.map(|state| (state, entry.choice("pause", Pause::ALL).unwrap_or(Pause::Never))))
            }
        }
    }
    pauses
}
