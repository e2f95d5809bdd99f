//! Random edits through the plugin's calls, compared with a plain model of the datastores.

use std::sync::Arc;

use fastrand::Rng;
use nestor_storage::{Author, Changes, Error, Focus, Proposal, Request, RowPath, Scope, Storage, Store, Writer};
use serde_json::{Value, json};

const MODULE: &str = "kea-dhcp4-server";
const CONFIG: &str = "kea-dhcp4-server:config";
/// They have every character that means something in a path.
const NAMES: [&str; 5] = ["a", "a/b", "a=b,c", "%2F\"\\é", ""];

struct Site {
    storage: Storage,
    writer: Writer,
    _folder: tempfile::TempDir,
}

impl Site {
    fn new() -> Self {
        let folder = tempfile::tempdir().expect("a folder");
        let storage = Storage::new(folder.path());
        storage.database().create().expect("a database");
        Self { storage, writer: Writer::default(), _folder: folder }
    }

    fn try_call(&mut self, verb: &str, store: Store, module: &str, text: &str) -> Result<String, String> {
        let (code, reply) = self.writer.answer(&self.storage, &Request { verb, datastore: store as i32, module, text });
        if code == 0 { Ok(reply) } else { Err(reply) }
    }

    fn call(&mut self, verb: &str, store: Store, text: &str) -> String {
        self.try_call(verb, store, MODULE, text).expect("an answer")
    }

    fn load(&mut self, store: Store, xpath: &str) -> Value {
        sorted(serde_json::from_str(&self.call("load", store, xpath)).expect("JSON"))
    }

    fn store(&mut self, store: Store, document: &Value) {
        self.call("load", store, "");
        self.call("prepare", store, &document.to_string());
        self.call("commit", store, "");
    }
}

/// Reservations have no order of their own.
fn sorted(mut value: Value) -> Value {
    match &mut value {
        Value::Array(list) => *list = list.drain(..).map(sorted).collect(),
        Value::Object(object) => {
            for (name, member) in object.iter_mut() {
                *member = sorted(member.take());
                if let Some(hosts) = member.as_array_mut().filter(|_| name == "host") {
                    hosts.sort_by_key(|host| host["identifier"].to_string());
                }
            }
        }
        _ => {}
    }
    value
}

/// Some of `entries`, in any order, under `name` if there are any.
fn add_some(rng: &mut Rng, parent: &mut Value, name: &str, mut entries: Vec<Value>) {
    if rng.u8(..3) == 0 {
        rng.shuffle(&mut entries);
    }
    entries.retain(|_| rng.u8(..3) > 0);
    if !entries.is_empty() {
        parent[name] = entries.into();
    }
}

fn add_hosts(rng: &mut Rng, parent: &mut Value) {
    let host =
        |name: &&str| json!({"identifier-type": "duid", "identifier": name, "hostname": rng.u8(..2).to_string()});
    let hosts = NAMES.iter().map(host).collect();
    add_some(rng, parent, "host", hosts);
}

fn add_subnets(rng: &mut Rng, parent: &mut Value) {
    let mut subnets = Vec::new();
    for id in [1, 2, 10, 11, 100] {
        let mut subnet = json!({"id": id, "valid-lifetime": rng.u8(..2)});
        add_hosts(rng, &mut subnet);
        subnets.push(subnet);
    }
    add_some(rng, parent, "subnet4", subnets);
}

fn random_config(rng: &mut Rng) -> Value {
    let mut config = if rng.bool() { json!({"renew-timer": rng.u8(..2)}) } else { json!({}) };
    add_subnets(rng, &mut config);
    add_hosts(rng, &mut config);
    let mut networks = Vec::new();
    for name in NAMES {
        let mut network = json!({"name": name});
        add_subnets(rng, &mut network);
        networks.push(network);
    }
    add_some(rng, &mut config, "shared-network", networks);
    sorted(if config == json!({}) { config } else { json!({CONFIG: config}) })
}

#[test]
fn every_datastore_and_the_history_keep_what_was_stored() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let mut site = Site::new();
        let mut history = vec![json!({})];
        let mut startup = json!({});
        let mut candidate = None;
        for _ in 0..30 {
            let running = history[history.len() - 1].clone();
            let config = match rng.u8(..4) {
                0 => history[rng.usize(..history.len())].clone(),
                _ => random_config(&mut rng),
            };
            match rng.u8(..8) {
                0 => startup = config.clone(),
                1 => startup = running.clone(),
                2 if config != *candidate.as_ref().unwrap_or(&running) => {
                    site.store(Store::Candidate, &config);
                    candidate = Some(config);
                }
                3 => {
                    site.call("reset", Store::Candidate, "");
                    candidate = None;
                }
                _ if config != running => {
                    site.store(Store::Running, &config);
                    history.push(config);
                }
                _ => {}
            }
            site.store(Store::Startup, &startup);

            let running = &history[history.len() - 1];
            assert_eq!(site.load(Store::Running, ""), *running, "seed {seed}");
            assert_eq!(site.load(Store::Startup, ""), startup, "seed {seed}");
            assert_eq!(site.load(Store::Candidate, ""), *candidate.as_ref().unwrap_or(running), "seed {seed}");
            let is_unsaved = site.storage.database().read(|reader| reader.has_unsaved_changes());
            assert_eq!(is_unsaved, Ok(startup != *running), "seed {seed}");
        }

        for (number, config) in history.iter().enumerate().skip(1) {
            let changes =
                site.storage.database().read(|reader| reader.changes_back_to(number as i64)).expect("changes");
            site.storage.submit(Proposal::new(Store::Running, changes, Author::unknown())).expect("a rollback");
            assert_eq!(site.load(Store::Running, ""), *config, "seed {seed}, commit {number}");
        }
    }
}

#[test]
fn a_commit_that_sees_only_its_scope_has_the_same_outcome_as_one_that_sees_all() {
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let mut site = Site::new();
        let old = random_config(&mut rng);
        site.store(Store::Running, &old);
        let mut new = old.clone();
        let subnets = new[CONFIG]["subnet4"].as_array().cloned().unwrap_or_default();
        let mut subnets: Vec<Value> = subnets.into_iter().filter(|_| rng.u8(..4) > 0).collect();
        subnets.insert(if rng.bool() { subnets.len() } else { rng.usize(..=subnets.len()) }, json!({"id": 7}));
        new[CONFIG]["subnet4"] = subnets.into();

        let planned = site.storage.database().read(|reader| {
            let changes = reader.changes_to(Store::Running, &[MODULE], &new.to_string())?;
            let scope = reader.scope_for(Store::Running, &changes)?;
            let mut rows = reader.select(Store::Running, MODULE, &scope)?;
            changes.apply_to(&mut rows);
            Ok((scope, changes, nestor_storage::rows::join(&rows)?))
        });
        let (scope, changes, partial) = planned.expect("a plan");
        assert!(!partial.contains("shared-network"), "seed {seed}");
        let expected = Arc::new(if rng.bool() { changes } else { Changes::default() });
        site.writer.focus = Some(Focus { scope, expected, ..Focus::default() });
        site.store(Store::Running, &serde_json::from_str(&partial).expect("JSON"));
        site.writer.focus = None;
        assert_eq!(site.load(Store::Running, ""), new, "seed {seed}");
    }
}

#[test]
fn a_plain_path_loads_only_its_entries_and_any_other_xpath_loads_all() {
    let mut site = Site::new();
    let host = json!({"identifier-type": "duid", "identifier": "a/b"});
    let all = json!({CONFIG: {"subnet4": [{"id": 1, "host": [host]}, {"id": 10, "host": [host]}]}});
    site.store(Store::Running, &all);
    let first = json!({CONFIG: {"subnet4": [{"id": 1, "host": [host]}]}});
    let shallow = json!({CONFIG: {"subnet4": [{"id": 1}, {"id": 10}]}});
    let cases = [
        ("/kea-dhcp4-server:config/valid-lifetime | /other:node", &json!({})),
        ("/kea-dhcp4-server:config/subnet4[id='01']", &first),
        ("/kea-dhcp4-server:config/subnet4[id=\"1\"]/host[identifier='a/b'][identifier-type='duid']", &first),
        ("/kea-dhcp4-server:config/subnet4/id", &shallow),
        ("/kea-dhcp4-server:config/subnet4[id='1']/..", &all),
        ("/kea-dhcp4-server:config/subnet4[id='1' or id='10']", &all),
        ("/kea-dhcp4-server:config/subnet4[2]/id", &all),
        ("/kea-dhcp4-server:config/subnet4[host='x']/id", &all),
        ("/kea-dhcp4-server:config/*", &all),
        ("/kea-dhcp4-server:*", &all),
        ("//host", &all),
    ];
    for (xpath, expected) in cases {
        assert_eq!(site.load(Store::Running, xpath), *expected, "{xpath}");
    }
}

#[test]
fn all_prepared_modules_are_stored_by_the_first_commit_call_and_an_abandoned_one_never() {
    let mut site = Site::new();
    let document = json!({CONFIG: {"renew-timer": 1}, "kea-dhcp6-server:config": {"renew-timer": 1}}).to_string();
    site.try_call("prepare", Store::Running, "nestor-dhcp", r#"{"nestor-dhcp:settings":{"log-format":"json"}}"#)
        .unwrap();
    site.call("load", Store::Running, "");
    site.call("prepare", Store::Running, &document);
    site.try_call("prepare", Store::Running, "kea-dhcp6-server", &document).unwrap();
    site.call("commit", Store::Running, "");
    let changes = site.storage.database().read(|reader| reader.changes_of(1)).unwrap();
    assert_eq!(Vec::from_iter(changes.modules()), [MODULE, "kea-dhcp6-server"]);
}

#[test]
fn a_commit_that_was_worked_out_before_another_was_stored_is_refused() {
    let mut site = Site::new();
    site.call("load", Store::Running, "");
    let other = json!({CONFIG: {"renew-timer": 1}});
    site.storage.database().import(Store::Running, &[MODULE], &other.to_string(), &Author::unknown()).unwrap();
    site.call("prepare", Store::Running, &json!({CONFIG: {"rebind-timer": 2}}).to_string());
    assert_eq!(site.try_call("commit", Store::Running, MODULE, ""), Err(Error::Overtaken.to_string()));
    assert_eq!(site.load(Store::Running, ""), other);
}

#[test]
fn a_change_to_some_rows_appends_to_the_whole_list_and_deletes_what_is_below() {
    let mut site = Site::new();
    let host = json!({"identifier-type": "duid", "identifier": "1"});
    site.store(Store::Running, &json!({CONFIG: {"subnet4": [{"id": 1, "host": [host]}, {"id": 2}, {"id": 3}]}}));
    let mut scope = Scope::default();
    scope.add_entry(RowPath::of_module(MODULE).list("subnet4").entry(["1"]));
    let document = json!({CONFIG: {"subnet4": [{"id": 5}, {"id": 4}]}}).to_string();
    let changes =
        site.storage.database().read(|reader| reader.changes_within(Store::Running, &scope, MODULE, &document));
    site.storage.submit(Proposal::new(Store::Running, changes.unwrap(), Author::unknown())).unwrap();
    assert_eq!(
        site.load(Store::Running, ""),
        json!({CONFIG: {"subnet4": [{"id": 2}, {"id": 3}, {"id": 5}, {"id": 4}]}})
    );
}

#[test]
fn inserting_again_and_again_at_one_place_keeps_the_order() {
    let mut site = Site::new();
    let mut subnets = vec![json!({"id": 1}), json!({"id": 2})];
    for id in 3..60 {
        subnets.insert(1, json!({"id": id}));
        let config = json!({CONFIG: {"subnet4": subnets}});
        site.store(Store::Running, &config);
        assert_eq!(site.load(Store::Running, ""), config);
    }
}
