//! Real Kea, and the example files that come with it.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use nestor_dhcp_core::{Family, V4, V6, file};
use serde_json::{Value, json};

use crate::errors;

fn kea_root() -> PathBuf {
    Path::new(&std::env::var_os("NESTOR_TEST_DIR").unwrap_or("/usr/local/lib/nestor/test".into())).join("kea")
}

pub fn examples() -> Vec<PathBuf> {
    let folder = kea_root().join("usr/share/doc/kea/examples");
    let entries = ["kea4", "kea6"].into_iter().flat_map(|family| fs::read_dir(folder.join(family)).unwrap());
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

/// Asks Kea to check a server, in a network namespace of its own.
pub fn kea_accepts<F: Family>(server: &Value) -> bool {
    let mut file = tempfile::NamedTempFile::new_in(kea_root().join("tmp")).unwrap();
    file.write_all(json!({F::SERVER: server}).to_string().as_bytes()).unwrap();
    let output = Command::new("unshare")
        .args(["--net", "chroot"])
        .arg(kea_root())
        .args([&format!("/usr/sbin/kea-{}", F::SPACE), "-t"])
        .arg(Path::new("/tmp").join(file.path().file_name().unwrap()))
        .output()
        .unwrap();
    output.status.success()
}

fn faults<F: Family>(server: Option<&Value>) -> Vec<String> {
    let mut errors = server.map(errors::<F>).unwrap_or_default();
    errors.retain(|error| !error.contains("is not supported"));
    errors
}

#[test]
fn keas_examples_draw_no_error_but_refusals_by_name() {
    let examples = examples();
    assert!(examples.len() >= 54);
    let mut found = Vec::new();
    for path in examples {
        let document = file::read(&path, &mut |path| fs::read(path)).unwrap();
        let faults = [faults::<V4>(document.dhcp4.as_ref()), faults::<V6>(document.dhcp6.as_ref())].concat();
        found.extend(faults.iter().map(|fault| format!("{}: {fault}", path.display())));
    }
    assert!(found.is_empty(), "{found:#?}");
}
