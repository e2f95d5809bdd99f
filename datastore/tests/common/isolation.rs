//! A process can use one repository, so each test runs again in a process of its own.

use std::path::PathBuf;
use std::process::{self, Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use nestor_datastore::Repository;

const STATE_DIR: &str = "NESTOR_TEST_STATE_DIR";

pub fn state_dir() -> PathBuf {
    env::var_os(STATE_DIR).unwrap().into()
}

/// Runs `test` in `count` processes at once, on one new repository.
pub fn in_processes(count: usize, test: impl FnOnce(&Repository)) {
    if env::var_os(STATE_DIR).is_some() {
        thread::spawn(|| {
            thread::sleep(Duration::from_secs(120));
            eprintln!("the test hangs");
            process::exit(1);
        });
        return test(&Repository::private(&state_dir()).unwrap());
    }
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]).env(STATE_DIR, folder.path());
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let children: Vec<_> = (0..count).map(|_| command.spawn().unwrap()).collect();
    let outputs: Vec<_> = children.into_iter().map(|child| child.wait_with_output().unwrap()).collect();
    Repository::private(folder.path()).unwrap().remove_shared_memory().unwrap();
    for output in outputs {
        let passed = String::from_utf8_lossy(&output.stdout).contains("1 passed");
        assert!(output.status.success() && passed, "{}: {}", output.status, String::from_utf8_lossy(&output.stderr));
    }
}
