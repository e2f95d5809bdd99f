//! Module installation, against real sysrepo.

mod common;

use std::os::unix::fs::MetadataExt;

use common::*;
use nestor_datastore::Datastore::{Running, Startup};
use nestor_datastore::{Connection, ErrorKind, Repository};
use nestor_yang::{MODULES, Module, STANDARD, search_dirs};

macro_rules! module {
    ($name:literal, $revision:literal, $imports:literal, $body:literal $(, $feature:literal)*) => {
        Module {
            name: $name,
            revision: $revision,
            features: &[$($feature),*],
            text: concat!("module ", $name, " { yang-version 1.1; namespace \"urn:", $name, "\"; prefix ", $name, "; ",
                $imports, " revision ", $revision, "; ", $body, " }"),
        }
    };
}

const OLD: &[Module] = &[
    module!("parts", "2020-01-01", "", "grouping g { leaf a { type string; } }"),
    module!("base", "2020-01-01", "import parts { prefix p; }", "container top { uses p:g; }"),
    module!("extra", "2020-01-01", "import base { prefix b; }", "augment /b:top { leaf x { type string; } }"),
];

const NEW: &[Module] = &[
    module!("types", "2021-01-01", "", "typedef t { type string; }"),
    module!("parts", "2021-01-01", "import types { prefix t; }", "grouping g { leaf a { type t:t; } container c; }"),
    module!("base", "2021-01-01", "import parts { prefix p; }", "feature f; container top { uses p:g; }", "f"),
    module!(
        "extra",
        "2021-01-01",
        "import base { prefix b; }",
        "augment /b:top { leaf x { type string; } } augment /b:top/b:c { leaf y { if-feature b:f; type string; } }"
    ),
    module!("late", "2021-01-01", "import base { prefix b; }", "augment /b:top/b:c { leaf z { type string; } }"),
];

#[test]
fn an_upgrade_keeps_running_and_startup_with_augmented_nodes() {
    in_processes(1, |repository| {
        let (running, startup) =
            (r#"{"base:top":{"a":"r","extra:x":"rx"}}"#, r#"{"base:top":{"a":"s","extra:x":"sx"}}"#);
        let connection = Connection::open(repository).unwrap();
        connection.install(OLD, &[], &[]).unwrap();
        merge(&connection, Running, running).unwrap();
        merge(&connection, Startup, startup).unwrap();

        connection.install(NEW, &[], &[]).unwrap();
        assert_eq!(read(&connection, Running, "/base:*"), running);
        assert_eq!(read(&connection, Startup, "/base:*"), startup);
        merge(&connection, Running, r#"{"base:top":{"c":{"extra:y":"1","late:z":"2"}}}"#).unwrap();
        let error = connection.install(OLD, &[], &[]).unwrap_err();
        assert!(error.message.contains("parts@2021-01-01, newer"), "{error}");

        drop(connection);
        repository.remove_shared_memory().unwrap();
        assert_eq!(read(&Connection::open(repository).unwrap(), Running, "/base:*"), startup);
    });
}

#[test]
fn an_upgrade_that_cannot_hold_the_data_changes_nothing() {
    in_processes(1, |repository| {
        let connection = Connection::open(repository).unwrap();
        connection.install(&[TWO], &[], &[]).unwrap();
        merge(&connection, Running, r#"{"two:word":"text"}"#).unwrap();
        let narrower = module!("two", "2021-01-01", "", "leaf word { type uint8; }");
        let error = connection.install(&[narrower], &[], &[]).unwrap_err();
        assert!(error.message.starts_with("cannot upgrade two: "), "{error}");
        assert_eq!(read(&connection, Running, "/two:*"), r#"{"two:word":"text"}"#);
    });
}

#[test]
fn racing_processes_all_end_up_with_nestors_modules() {
    in_processes(3, |repository| {
        let connection = Connection::open(repository).unwrap();
        connection.install(MODULES, STANDARD, &search_dirs()).unwrap();
        // Any change to the modules would have to wait for this lock.
        let schema = connection.schema().unwrap();
        connection.install(MODULES, STANDARD, &search_dirs()).unwrap();
        assert!(MODULES.iter().all(|module| schema.get_module_implemented(module.name).is_some()));
    });
}

#[test]
fn modules_are_open_to_the_group_and_standard_ones_are_found_by_name() {
    in_processes(1, |repository| {
        let connection = Connection::open(repository).unwrap();
        connection.install(&[TWO], &[("ietf-interfaces", &["if-mib"])], &search_dirs()).unwrap();
        let file = connection.repository_path().join("data/two.startup").metadata().unwrap();
        assert_eq!(file.mode() & 0o777, 0o660);
        let error = connection.install(&[], &[("absent", &[])], &search_dirs()).unwrap_err();
        assert_eq!(error.kind, ErrorKind::NotFound);
        let schema = connection.schema().unwrap();
        assert_eq!(schema.get_module_implemented("ietf-interfaces").unwrap().feature_value("if-mib"), Ok(true));
    });
}

#[test]
fn a_second_repository_in_one_process_is_refused() {
    with_modules(|_, _| {
        let other = Repository::private(&state_dir().join("other")).unwrap();
        assert_eq!(Connection::open(&other).unwrap_err().kind, ErrorKind::Unsupported);
    });
}
