//! `nestor ctl`

use std::fs;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use nestor_kea_api::client::{Endpoint, over_unix};
use serde_json::{Map, Value, json};

use crate::api::local_socket;
use crate::cli::Location;
use crate::instance::Instance;

#[derive(Debug, Args)]
pub struct Arguments {
    #[command(flatten)]
    instance: Location,
    /// One of Kea's commands.
    #[arg(default_value = "list-commands")]
    command: String,
    /// Its arguments: KEY=VALUE pairs, a JSON object, or - to read one from standard input.
    #[arg(value_name = "ARGS")]
    arguments: Vec<String>,
    /// Which server gets it [default: the one that has the command and is configured].
    #[arg(long, value_name = "dhcp4|dhcp6")]
    service: Vec<String>,
    /// How long to wait for the reply.
    #[arg(long, value_name = "SECONDS", default_value_t = 120, value_parser = clap::value_parser!(u64).range(1..1 << 32))]
    timeout: u64,
    #[command(flatten)]
    http: Http,
}

/// With any of these, the command goes over HTTP.
#[derive(Debug, Default, PartialEq, Args)]
#[command(next_help_heading = "Over HTTP, to Nestor or to Kea")]
#[group(conflicts_with = "state_dir")]
struct Http {
    /// The listener's name or address [default: 127.0.0.1].
    #[arg(long)]
    host: Option<String>,
    /// Its port [default: 8000].
    #[arg(long)]
    port: Option<u16>,
    /// The path of its URL.
    #[arg(long)]
    path: Option<String>,
    /// Use HTTPS, and trust the authorities in this file or folder.
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// The client's certificate.
    #[arg(long, value_name = "FILE", requires_all = ["ca", "key"])]
    cert: Option<PathBuf>,
    /// Its private key.
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// The user for basic authentication.
    #[arg(long, value_name = "USER")]
    auth_user: Option<String>,
    /// Its password, which other users of this host can see.
    #[arg(long, value_name = "PASSWORD", requires = "auth_user")]
    auth_password: Option<String>,
    /// A file whose first line is its password.
    #[arg(long, value_name = "FILE", requires = "auth_user", conflicts_with = "auth_password")]
    auth_password_file: Option<PathBuf>,
}

/// Prints the replies, and exits with the first result that is not 0.
pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let mut command = json!({"command": arguments.command});
    if !arguments.service.is_empty() {
        command["service"] = json!(arguments.service);
    }
    if !arguments.arguments.is_empty() {
        command["arguments"] = object(&arguments.arguments)?;
    }
    let patience = Duration::from_secs(arguments.timeout);
    let reply = if arguments.http == Http::default() {
        let path = local_socket(&Instance::existing(&arguments.instance)?.repository.path()?);
        over_unix(&path, &command, patience).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => anyhow::anyhow!("Nestor is not running"),
            _ => anyhow::Error::new(error).context(format!("no reply from {}", path.display())),
        })?
    } else {
        let endpoint = arguments.http.endpoint()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let reply = runtime.block_on(async { tokio::time::timeout(patience, endpoint.send(&command)).await? });
        reply.with_context(|| format!("no reply from {} port {}", endpoint.host, endpoint.port))?
    };
    let replies = reply.as_array().map_or(std::slice::from_ref(&reply), Vec::as_slice);
    let result = replies.iter().filter_map(|reply| reply["result"].as_u64()).find(|result| *result != 0);
    match writeln!(io::stdout().lock(), "{reply:#}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot write to standard output")
        }
        _ => Ok(result.map_or(0, |result| result.try_into().unwrap_or(1)).into()),
    }
}

fn object(words: &[String]) -> Result<Value> {
    let text = match words {
        [dash] if dash == "-" => io::read_to_string(io::stdin().take(1 << 30)).context("cannot read standard input")?,
        [text] if text.trim_start().starts_with(['{', '"']) => text.clone(),
        _ => return words.iter().map(|word| pair(word)).collect::<Result<Map<_, _>>>().map(Value::Object),
    };
    // kea-shell takes the members without the braces.
    let text = if text.trim_start().starts_with('{') { text } else { format!("{{{text}}}") };
    serde_json::from_str(&text).context("the arguments are not a JSON object")
}

/// A value that is not JSON is a string.
fn pair(word: &str) -> Result<(String, Value)> {
    let Some((key, value)) = word.split_once('=') else { bail!("{word:?} is not KEY=VALUE") };
    Ok((key.to_owned(), serde_json::from_str(value).unwrap_or_else(|_| value.into())))
}

impl Http {
    fn endpoint(&self) -> Result<Endpoint> {
        let read = |path: &PathBuf| fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()));
        let password = self.auth_password_file.as_ref().map(read).transpose()?.or(self.auth_password.clone());
        let password = password.as_deref().and_then(|text| text.lines().next()).unwrap_or_default();
        Ok(Endpoint {
            host: self.host.clone().unwrap_or_else(|| "127.0.0.1".to_owned()),
            port: self.port.unwrap_or(8000),
            path: self.path.clone().unwrap_or_default(),
            anchor: self.ca.clone(),
            identity: self.cert.clone().zip(self.key.clone()),
            credentials: self.auth_user.as_ref().map(|user| format!("{user}:{password}")),
        })
    }
}
