//! The names and settings that a machine works with. Times are in milliseconds.

/// How the servers share the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Each has half of the clients.
    LoadBalancing,
    /// The primary has all.
    HotStandby,
    /// The primary has all, and nobody takes over by itself.
    PassiveBackup,
}

/// A server's part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It goes first.
    Primary,
    /// Its partner in load balancing.
    Secondary,
    /// Its partner in hot standby.
    Standby,
    /// It only receives leases.
    Backup,
}

/// What a server is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// It has started, and has not yet found its place.
    Waiting,
    /// It is fetching its partner's leases.
    Syncing,
    /// It has them, and waits for its partner to notice.
    Ready,
    /// Normal work in that mode.
    LoadBalancing,
    /// Likewise.
    HotStandby,
    /// Likewise.
    PassiveBackup,
    /// A backup's only state.
    Backup,
    /// It serves its own clients, and keeps their leases for a partner that it cannot reach.
    CommunicationRecovery,
    /// It serves alone.
    PartnerDown,
    /// It serves nobody, and may be stopped.
    InMaintenance,
    /// It serves everybody, and still sends its leases.
    PartnerInMaintenance,
    /// The two no longer work together, and each serves its own clients.
    Terminated,
}

/// When a machine stops in a state until it is told to go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// It does not.
    Never,
    /// The first time.
    Once,
    /// Every time.
    Always,
}

macro_rules! named {
    ($type:ident: $($variant:ident $name:literal),*) => {
        impl $type {
            /// Each with Kea's name.
            pub const ALL: &[(&str, Self)] = &[$(($name, Self::$variant)),*];

            /// Kea's name.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            /// The one with that name.
            pub fn named(name: &str) -> Option<Self> {
                Self::ALL.iter().find(|it| it.0 == name).map(|it| it.1)
            }
        }
    };
}

named!(Mode: LoadBalancing "load-balancing", HotStandby "hot-standby", PassiveBackup "passive-backup");
named!(Role: Primary "primary", Secondary "secondary", Standby "standby", Backup "backup");
named!(Pause: Never "never", Once "once", Always "always");
named!(State: Waiting "waiting", Syncing "syncing", Ready "ready", LoadBalancing "load-balancing",
    HotStandby "hot-standby", PassiveBackup "passive-backup", Backup "backup",
    CommunicationRecovery "communication-recovery", PartnerDown "partner-down", InMaintenance "in-maintenance",
    PartnerInMaintenance "partner-in-maintenance", Terminated "terminated");

/// One server's settings.
#[derive(Clone, Debug)]
pub struct Terms {
    /// `mode`
    pub mode: Mode,
    /// Its own role.
    pub role: Role,
    /// `auto-failover`
    pub takes_over: bool,
    /// `heartbeat-delay`
    pub heartbeat_delay: u64,
    /// `max-response-delay`
    pub max_response_delay: u64,
    /// `max-ack-delay`
    pub max_ack_delay: u64,
    /// `max-unacked-clients`
    pub max_unacked_clients: usize,
    /// `max-rejected-lease-updates`, where 0 is no limit.
    pub max_rejected: usize,
    /// `delayed-updates-limit`, where 0 turns communication recovery off.
    pub backlog_limit: usize,
    /// `send-lease-updates`
    pub sends_updates: bool,
    /// `sync-leases`
    pub synchronizes: bool,
    /// `sync-timeout`
    pub sync_timeout: u64,
    /// `state-machine`
    pub pauses: Vec<(State, Pause)>,
}

impl Terms {
    /// The state in which all is well.
    pub fn normal(&self) -> State {
        match self.mode {
            _ if self.role == Role::Backup => State::Backup,
            Mode::LoadBalancing => State::LoadBalancing,
            Mode::HotStandby => State::HotStandby,
            Mode::PassiveBackup => State::PassiveBackup,
        }
    }

    /// Whether it has a partner to watch.
    pub fn has_partner(&self) -> bool {
        self.mode != Mode::PassiveBackup && self.role != Role::Backup
    }
}
