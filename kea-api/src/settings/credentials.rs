//! Basic HTTP authentication (RFC 7617).

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use data_encoding::BASE64;
use hyper::header::HeaderValue;
use ring::digest::{SHA256, digest};
use serde_json::Value;

use super::NOTES;
use crate::Reply;
use crate::arguments::Arguments;

#[derive(Clone, PartialEq)]
enum Source {
    Text(String),
    File(PathBuf),
}

#[derive(Clone, Default, PartialEq)]
pub struct Authentication {
    pub challenge: Option<HeaderValue>,
    /// Each client's user and password. With no user, the password's file has both.
    clients: Vec<(Option<Source>, Source)>,
}

/// Users by a digest of their credentials, so that the time of a comparison tells nothing.
#[derive(Default)]
pub struct Credentials(HashMap<Vec<u8>, String>);

/// The secret that a file holds.
pub fn first_line(path: &Path) -> Result<String, String> {
    let text = path.is_file().then(|| fs::read_to_string(path)).ok_or(format!("{path:?} is not a file"))?;
    let text = text.map_err(|error| format!("cannot read {path:?}: {error}"))?;
    let line = text.trim_start_matches('\u{feff}').lines().next().filter(|line| !line.is_empty());
    line.map(str::to_owned).ok_or(format!("the first line of {path:?} is empty"))
}

impl Authentication {
    pub fn read(section: Arguments<'_>) -> Result<Self, Reply> {
        section.refuse_others(&[&["type", "realm", "directory", "clients"], &NOTES[..]].concat())?;
        if section.get::<&str>("type")?.is_some_and(|kind| kind != "basic") {
            return Err(Reply::error("the only \"type\" of authentication is \"basic\""));
        }
        let folder = Path::new(section.get::<&str>("directory")?.unwrap_or_default());
        let mut clients = Vec::new();
        for client in section.get::<&Vec<Value>>("clients")?.into_iter().flatten().map(Arguments) {
            client.refuse_others(&[&["user", "user-file", "password", "password-file"], &NOTES[..]].concat())?;
            let source = |key: &str| match [key, &format!("{key}-file")]
                .map(|key| client.get::<&str>(key).map(|it| it.filter(|it| !it.is_empty())))
            {
                [Ok(Some(_)), Ok(Some(_))] => Err(Reply::error(format_args!("give {key:?} or its file, not both"))),
                [text, file] => Ok(text?
                    .map(|text| Source::Text(text.to_owned()))
                    .or(file?.map(|file| Source::File(folder.join(file))))),
            };
            clients.push(match (source("user")?, source("password")?) {
                (Some(Source::Text(user)), _) if user.contains(':') => {
                    return Err(Reply::error("a \"user\" cannot have a colon"));
                }
                (None, None | Some(Source::Text(_))) => return Err(Reply::error("a client needs a \"user\"")),
                (user, password) => (user, password.unwrap_or(Source::Text(String::new()))),
            });
        }
        let realm = Value::from(section.get("realm")?.unwrap_or("nestor"));
        let challenge = HeaderValue::try_from(format!("Basic realm={realm}"))
            .map_err(|_| Reply::error("\"realm\" is not valid HTTP"))?;
        Ok(Self { challenge: Some(challenge), clients })
    }

    pub fn is_required(&self) -> bool {
        !self.clients.is_empty()
    }

    pub fn load(&self, folder: &Path) -> Result<Credentials, String> {
        let text = |source: &Source| match source {
            Source::Text(text) => Ok(text.clone()),
            Source::File(name) => first_line(&folder.join(name)),
        };
        let client = |(user, password): &(Option<Source>, Source)| {
            let pair = user.iter().chain([password]).map(text).collect::<Result<Vec<_>, _>>()?.join(":");
            let (user, _) =
                pair.split_once(':').ok_or("a \"password-file\" with no \"user\" must hold user:password")?;
            Ok((digest(&SHA256, pair.as_bytes()).as_ref().to_vec(), user.to_owned()))
        };
        self.clients.iter().map(client).collect::<Result<_, String>>().map(Credentials)
    }
}

impl Credentials {
    /// The user that an `Authorization` header proves.
    pub fn user(&self, header: &HeaderValue) -> Option<&str> {
        let (scheme, token) = header.to_str().ok()?.trim().split_once(' ')?;
        let pair = BASE64.decode(token.trim().as_bytes()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
        self.0.get(digest(&SHA256, &pair).as_ref()).map(String::as_str)
    }
}
