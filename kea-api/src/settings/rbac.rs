//! Role-based access: the parameters of `libdhcp_rbac.so`, and who may send which command.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use serde_json::Value;

use super::NOTES;
use crate::arguments::Arguments;
use crate::{Reply, Section, commands};

/// What is known of whoever sent a request. A name that is not known is empty.
#[derive(Clone)]
pub struct Peer {
    pub address: IpAddr,
    pub is_tls: bool,
    /// The common names of its certificate's subject and issuer.
    pub names: [String; 2],
    pub user: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Method {
    Address,
    Subject,
    Issuer,
    User,
}

#[derive(PartialEq)]
pub struct Rbac {
    method: Method,
    pub requires_tls: bool,
    roles: BTreeMap<String, Arc<Role>>,
    default: Arc<Role>,
    unknown: Arc<Role>,
}

#[derive(Default, PartialEq)]
pub struct Role {
    accepted: BTreeSet<String>,
    filters_list: bool,
}

/// The commands that an access list matches. Only those that exist matter, so it is worked out once.
type Matched = BTreeSet<String>;

struct Reader {
    /// Whether each command writes, and its library.
    commands: BTreeMap<String, (bool, String)>,
    named: BTreeMap<String, Matched>,
}

impl Rbac {
    pub fn read(parameters: Arguments<'_>) -> Result<Self, Reply> {
        let lists = ["commands", "access-control-lists", "roles", "default-role", "unknown-role"];
        // The access of each command is built in, so the files of "api-files" are not needed.
        parameters
            .refuse_others(&[&["assign-role-method", "api-files", "require-tls"], &lists[..], &NOTES].concat())?;
        let method = match parameters.need("assign-role-method")? {
            "remote-address" => Method::Address,
            "cert-subject" => Method::Subject,
            "cert-issuer" => Method::Issuer,
            "basic-authentication" => Method::User,
            other => return Err(Reply::error(format_args!("\"assign-role-method\": {other:?} is not supported"))),
        };
        let requires_tls = parameters.get("require-tls")?.unwrap_or(matches!(method, Method::Subject | Method::Issuer));
        let each = |key| parameters.get::<&Vec<Value>>(key).map(|list| list.into_iter().flatten().map(Arguments));
        let reader = Reader::new(each("commands")?, each("access-control-lists")?)?;
        let mut roles = BTreeMap::new();
        for role in each("roles")? {
            let name = role.filled("name")?;
            if roles.insert(name.to_owned(), reader.role(role)?).is_some() {
                return Err(Reply::error(format_args!("the role {name:?} is defined twice")));
            }
        }
        let special = |key| parameters.get(key)?.map_or(Ok(Arc::default()), |role| reader.role(role));
        Ok(Self { method, requires_tls, roles, default: special("default-role")?, unknown: special("unknown-role")? })
    }

    pub fn role(&self, peer: &Peer) -> &Arc<Role> {
        let name = match self.method {
            Method::Address => &peer.address.to_canonical().to_string(),
            Method::Subject => &peer.names[0],
            Method::Issuer => &peer.names[1],
            Method::User => &peer.user,
        };
        if name.is_empty() { &self.default } else { self.roles.get(name).unwrap_or(&self.unknown) }
    }
}

impl Role {
    pub fn accepts(&self, command: &str) -> bool {
        self.accepted.contains(command)
    }

    /// Whether `list-commands` shows the command.
    pub fn lists(&self, command: &str) -> bool {
        !self.filters_list || self.accepts(command)
    }
}

fn either(arguments: Arguments<'_>, key: &str, [no, yes]: [&str; 2]) -> Result<Option<bool>, Reply> {
    match arguments.get::<&str>(key)? {
        Some(word) if word != no && word != yes => Err(Reply::error(format_args!("{key:?} takes {no:?} or {yes:?}"))),
        word => Ok(word.map(|word| word == yes)),
    }
}

impl Reader {
    fn new<'a>(
        extra: impl Iterator<Item = Arguments<'a>>,
        lists: impl Iterator<Item = Arguments<'a>>,
    ) -> Result<Self, Reply> {
        let known = Section::ALL.into_iter().flat_map(commands::entries);
        let mut commands: BTreeMap<_, _> =
            known.map(|it| (it.name.clone(), (it.writes, it.library.to_owned()))).collect();
        for command in extra {
            command.refuse_others(&[&["name", "access", "hook"], &NOTES[..]].concat())?;
            let writes =
                either(command, "access", ["read", "write"])?.ok_or_else(|| Reply::error("\"access\" is missing"))?;
            commands
                .insert(command.filled("name")?.to_owned(), (writes, command.get("hook")?.unwrap_or("").to_owned()));
        }
        let mut this = Self { commands, named: BTreeMap::new() };
        let predefined =
            [("ALL", [true, true]), ("NONE", [false, false]), ("READ", [true, false]), ("WRITE", [false, true])];
        this.named =
            predefined.map(|(name, has)| (name.to_owned(), this.having(|writes, _| has[usize::from(writes)]))).into();
        for definition in lists {
            let (name, list) = only_member(definition.0)?;
            if this.named.insert(name.to_owned(), this.matched(list)?).is_some() {
                return Err(Reply::error(format_args!("the access list {name:?} is defined twice")));
            }
        }
        Ok(this)
    }

    fn having(&self, test: impl Fn(bool, &str) -> bool) -> Matched {
        self.commands.iter().filter(|(_, (writes, hook))| test(*writes, hook)).map(|(name, _)| name.clone()).collect()
    }

    fn matched(&self, list: &Value) -> Result<Matched, Reply> {
        if let Some(name) = list.as_str() {
            return self
                .named
                .get(name)
                .cloned()
                .ok_or_else(|| Reply::error(format_args!("there is no access list {name:?}")));
        }
        let ((key, value), list, all) = (only_member(list)?, Arguments(list), &self.named["ALL"]);
        let parts =
            || list.need::<&Vec<Value>>(key)?.iter().map(|part| self.matched(part)).collect::<Result<Vec<_>, _>>();
        Ok(match key {
            "not" => all - &self.matched(value)?,
            "and" => parts()?.iter().fold(all.clone(), |so_far, part| &so_far & part),
            "or" => parts()?.into_iter().flatten().collect(),
            "commands" => {
                let names: Matched = serde_json::from_value(value.clone())
                    .map_err(|_| Reply::error("\"commands\" takes a list of names"))?;
                // A misspelt name in a list of rejections would otherwise leave its command open.
                if let Some(near) = names.difference(all).find_map(|name| nearly(name, all).map(|known| (name, known)))
                {
                    return Err(Reply::error(format_args!(
                        "there is no command {:?}; did you mean {:?}?",
                        near.0, near.1
                    )));
                }
                &names & all
            }
            "access" => {
                either(list, key, ["read", "write"]).map(|wanted| self.having(|writes, _| Some(writes) == wanted))?
            }
            "hook" => list.need::<&str>(key).map(|wanted| self.having(|_, hook| hook == wanted))?,
            _ => return Err(Reply::error(format_args!("{key:?} is no kind of access list"))),
        })
    }

    fn role(&self, role: Arguments<'_>) -> Result<Arc<Role>, Reply> {
        let keys =
            ["name", "accept-commands", "reject-commands", "other-commands", "list-match-first", "response-filters"];
        role.refuse_others(&[&keys[..], &NOTES].concat())?;
        let list = |key| role.0.get(key).map_or(Ok(Matched::new()), |list| self.matched(list));
        let (accept, reject) = (list("accept-commands")?, list("reject-commands")?);
        let accepts_others = either(role, "other-commands", ["reject", "accept"])?.unwrap_or(false);
        let accept_wins = either(role, "list-match-first", ["reject", "accept"])?.unwrap_or(true);
        let is_accepted = |name: &&String| match (accept.contains(*name), reject.contains(*name)) {
            (true, true) => accept_wins,
            (false, false) => accepts_others,
            (accepted, _) => accepted,
        };
        let filters = role.get::<&Vec<Value>>("response-filters")?.map_or(&[][..], Vec::as_slice);
        if let Some(other) = filters.iter().find(|filter| *filter != "list-commands") {
            return Err(Reply::error(format_args!("there is no response filter {other}")));
        }
        let accepted = self.commands.keys().filter(is_accepted).cloned().collect();
        Ok(Arc::new(Role { accepted, filters_list: !filters.is_empty() }))
    }
}

/// A known name within one slip of `name`. Others may be those of libraries that Nestor lacks.
fn nearly<'a>(name: &str, known: &'a Matched) -> Option<&'a String> {
    let without_family = |name: &str| name.replace(['4', '6'], "#");
    known.iter().find(|it| strsim::damerau_levenshtein(&without_family(name), &without_family(it)) == 1)
}

fn only_member(object: &Value) -> Result<(&str, &Value), Reply> {
    let mut members = object.as_object().into_iter().flatten().filter(|(key, _)| !NOTES.contains(&key.as_str()));
    match (members.next(), members.next()) {
        (Some((key, value)), None) => Ok((key, value)),
        _ => Err(Reply::error("an access list is a name, or an object with one key")),
    }
}
