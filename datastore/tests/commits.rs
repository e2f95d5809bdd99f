//! The commit subscriber, against real sysrepo.
#![allow(clippy::unwrap_used)]

mod common;

use std::process::Stdio;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;
use std::{fs, thread};

use common::*;
use nestor_datastore::Datastore::{self, Running, Startup};
use nestor_datastore::{Change, CommitHandler, Connection, DefaultOperation, Originator, Refusal, Subscription};

type Judge = Box<dyn FnMut(&Change<'_>, &str) -> Result<(), Refusal> + Send>;

struct Recorder(Sender<String>, Judge);

impl CommitHandler for Recorder {
    type Prepared = String;

    fn adopt(&mut self, stored: &Change<'_>) {
        let _ = self.0.send(format!("adopt {}", json(&stored.data().unwrap())));
    }

    fn prepare(&mut self, change: &Change<'_>) -> Result<String, Refusal> {
        let data = json(&change.data()?);
        let _ = self.0.send(format!("prepare {}", change.changed_modules().join("+")));
        self.1(change, &data).map(|()| data)
    }

    fn commit(&mut self, data: String) {
        let _ = self.0.send(format!("commit {data}"));
    }

    fn abort(&mut self, _: String) {
        let _ = self.0.send("abort".into());
    }

    fn confirm(&mut self, _: &Change<'_>) {
        let _ = self.0.send("confirm".into());
    }
}

fn record(
    connection: &Connection,
    datastore: Datastore,
    judge: impl FnMut(&Change<'_>, &str) -> Result<(), Refusal> + Send + 'static,
) -> (Subscription, Receiver<String>) {
    let (sender, events) = mpsc::channel();
    (connection.subscribe_commits(datastore, &["one", "two"], Recorder(sender, Box::new(judge))).unwrap(), events)
}

fn drain(events: &Receiver<String>) -> Vec<String> {
    events.try_iter().collect()
}

const BOTH: &str = r#"{"one:top":{"number":1},"two:word":"a"}"#;

#[test]
fn a_transaction_over_two_modules_is_one_prepare_and_one_commit() {
    with_modules(|_, connection| {
        for datastore in [Running, Startup] {
            merge(connection, datastore, r#"{"two:word":"old"}"#).unwrap();
            let (_subscription, events) = record(connection, datastore, |_, _| Ok(()));
            assert_eq!(drain(&events), [r#"adopt {"two:word":"old"}"#]);
            merge(connection, datastore, BOTH).unwrap();
            assert_eq!(drain(&events), ["prepare one+two", &format!("commit {BOTH}")]);
            merge(connection, datastore, r#"{"two:word":"b"}"#).unwrap();
            assert_eq!(drain(&events), ["prepare two", r#"commit {"one:top":{"number":1},"two:word":"b"}"#]);
        }
    });
}

#[test]
fn a_veto_reaches_sessions_and_sysrepocfg_with_its_path() {
    with_modules(|repository, connection| {
        let veto = |_: &Change<'_>, _: &str| Err(Refusal::new("100%s%n wrong").at("/one:top/number"));
        let (_subscription, events) = record(connection, Running, veto);
        let error = merge(connection, Running, BOTH).unwrap_err();
        assert_eq!(error.to_string(), "100%s%n wrong (at /one:top/number)");
        assert_eq!(error.path.as_deref(), Some("/one:top/number"));
        assert_eq!(error.netconf.unwrap().tag, "operation-failed");
        assert_eq!(drain(&events)[1..], ["prepare one+two"]);

        let output = repository.sysrepocfg().args(["-S", "/two:word", "--value", "x"]).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains("100%s%n wrong (at /one:top/number)"), "{said}");
        assert_eq!(read(connection, Running, "/one:* | /two:*"), "{}");
    });
}

#[test]
fn another_subscribers_veto_is_one_abort() {
    with_modules(|_, connection| {
        let (_ours, events) = record(connection, Running, |_, _| Ok(()));
        let (_theirs, _) = record(connection, Running, |_, _| Err(Refusal::new("no")));
        merge(connection, Running, BOTH).unwrap_err();
        assert_eq!(drain(&events)[1..], ["prepare one+two", "abort"]);
    });
}

#[test]
fn a_panic_vetoes_and_the_next_commit_works() {
    with_modules(|_, connection| {
        let (_subscription, _) = record(connection, Running, |_, data| {
            assert!(!data.contains("boom"));
            Ok(())
        });
        assert!(merge(connection, Running, r#"{"two:word":"boom"}"#).unwrap_err().message.contains("internal error"));
        merge(connection, Running, BOTH).unwrap();
    });
}

#[test]
fn the_handler_sees_who_changed_which_paths() {
    with_modules(|_, connection| {
        merge(connection, Running, BOTH).unwrap();
        let (sender, seen) = mpsc::channel();
        let (_subscription, _) = record(connection, Running, move |change, _| {
            sender.send((change.originator().clone(), format!("{:?}", change.changed_paths()))).unwrap();
            Ok(())
        });
        let originator = Originator { name: "test".into(), session_id: 7, user: Some("ann".into()) };
        let (schema, mut session) = (connection.schema().unwrap(), connection.session(Running).unwrap());
        session.set_originator(&originator).unwrap();
        let edit = parse(&schema, r#"{"one:top":{"number":2,"item":[{"name":"i"}]}}"#);
        session.edit(&edit, DefaultOperation::Merge).unwrap();
        session.apply().unwrap();
        let paths = r#"[(Modified, "/one:top/number"), (Created, "/one:top/item[name='i']")]"#;
        assert_eq!(seen.recv().unwrap(), (originator, paths.into()));
    });
}

#[test]
fn edits_racing_each_other_and_the_subscription_are_all_seen() {
    with_modules(|_, connection| {
        let (_subscription, events) = thread::scope(|scope| {
            for edit in [r#"{"one:top":{"number":N}}"#, r#"{"two:word":"N"}"#] {
                scope.spawn(move || {
                    (20..=60).for_each(|n| merge(connection, Running, &edit.replace('N', &n.to_string())).unwrap());
                });
            }
            record(connection, Running, |_, _| Ok(()))
        });
        let events = drain(&events);
        assert!(events.last().unwrap().ends_with(r#" {"one:top":{"number":60},"two:word":"60"}"#), "{events:?}");
        let mut prepared = events.windows(2).filter(|pair| pair[0].starts_with("prepare"));
        assert!(prepared.all(|pair| pair[1].starts_with("commit") || pair[1] == "abort"), "{events:?}");
    });
}

#[test]
fn edits_that_race_each_other_on_one_module_are_all_stored_and_reported() {
    with_modules(|_, connection| {
        let (_subscription, events) = record(connection, Running, |_, _| Ok(()));
        thread::scope(|scope| {
            for writer in 0..4 {
                let edit = move |n| format!(r#"{{"one:top":{{"item":[{{"name":"{writer}-{n}"}}]}}}}"#);
                scope.spawn(move || (0..50).for_each(|n| merge(connection, Running, &edit(n)).unwrap()));
            }
        });
        let events = drain(&events);
        assert_eq!(events.iter().filter(|it| it.starts_with("commit") || *it == "confirm").count(), 200);
        assert_eq!(events.iter().rfind(|it| it.starts_with("commit")).unwrap().matches("name").count(), 200);
    });
}

#[test]
fn a_commit_whose_originator_was_killed_is_aborted() {
    with_modules(|repository, connection| {
        let (resume, resumed) = mpsc::channel::<()>();
        let (_subscription, events) = record(connection, Running, move |_, _| {
            let _ = resumed.recv();
            Ok(())
        });
        let file = state_dir().join("edit.json");
        fs::write(&file, r#"{"two:word":"lost"}"#).unwrap();
        let mut tool = repository.sysrepocfg();
        let mut child = tool.arg(format!("--edit={}", file.display())).stderr(Stdio::null()).spawn().unwrap();
        while events.recv_timeout(Duration::from_secs(60)).unwrap() != "prepare two" {}
        child.kill().unwrap();
        child.wait().unwrap();
        drop(resume);
        // If the next writer comes before the subscriber has answered, sysrepo sends an abort, and nothing is in doubt.
        thread::sleep(Duration::from_secs(1));
        merge(connection, Running, BOTH).unwrap();
        assert_eq!(drain(&events), ["abort", "adopt {}", "prepare one+two", &format!("commit {BOTH}")]);
    });
}
