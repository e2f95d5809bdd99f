//! Login, what SSH may be used for, and the server's life.
#![allow(clippy::unwrap_used)]

mod common;

use std::io::{BufRead, BufReader, Read};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use common::*;
use nestor_datastore::Datastore;
use nestor_netconf_agent::{Error, Server, Settings};

#[track_caller]
fn assert_refused(ssh: &mut Command, expected: &str) {
    let output = ssh.output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && output.stdout.is_empty() && said.contains(expected), "{said}");
}

#[test]
fn only_the_authorised_pair_of_user_and_key_logs_in() {
    with_server(|fixture| {
        assert_refused(fixture.ssh("ann", "other").args(["-s", "netconf"]), "Permission denied");
        assert_refused(fixture.ssh("root", "ann").args(["-s", "netconf"]), "Permission denied");
        assert_eq!(fixture.client().ask("<p:echo/>"), OK);
    });
}

#[test]
fn there_is_no_shell_command_other_subsystem_or_forwarding() {
    with_server(|fixture| {
        let itself = fixture.server.local_addr().unwrap().to_string();
        for (arguments, expected) in [
            (&[][..], "shell request failed"),
            (&["true"], "exec request failed"),
            (&["-s", "sftp"], "subsystem request failed"),
            (&["-W", &itself], "administratively prohibited"),
            (&["-N", "-oExitOnForwardFailure=yes", "-R", &format!("127.0.0.1:0:{itself}")], "forwarding failed"),
        ] {
            assert_refused(fixture.ssh("ann", "ann").args(arguments), expected);
        }
    });
}

#[test]
fn connections_are_limited_and_those_that_never_log_in_are_closed() {
    with_server(|fixture| {
        let mut idle = fixture.client();
        let greet = || {
            let (mut stream, mut line) =
                (BufReader::new(TcpStream::connect(fixture.server.local_addr().unwrap()).unwrap()), String::new());
            stream.read_line(&mut line).unwrap();
            (stream, line)
        };
        let silent: Vec<_> = (1..256).map(|_| greet()).collect();
        assert!(silent.iter().all(|(_, line)| line.starts_with("SSH-2.0-")));
        assert!(greet().1.contains("limit of 256 open connections"));
        for (mut stream, _) in silent {
            assert_eq!(stream.read(&mut [0]).unwrap(), 0);
        }
        assert_eq!(idle.ask("<p:echo/>"), OK);
        assert_eq!(fixture.client().ask("<p:echo/>"), OK);
    });
}

#[test]
fn a_taken_port_is_an_error_and_shutdown_frees_the_port_and_the_locks() {
    with_server(|fixture| {
        let listen = fixture.server.local_addr().unwrap();
        let second =
            Server::start(fixture.connection.clone(), Settings { listen: Some(listen), ..fixture.settings.clone() });
        assert!(matches!(fixture.runtime.block_on(second), Err(Error::Listen { .. })));

        let mut client = fixture.client();
        assert_eq!(client.ask("<lock><target><running/></target></lock>"), OK);
        fixture.runtime.block_on(fixture.server.shutdown());
        fixture.connection.session(Datastore::Running).unwrap().lock(None).unwrap();
        TcpListener::bind(listen).unwrap();
        assert!(!client.ends_well());
    });
}
