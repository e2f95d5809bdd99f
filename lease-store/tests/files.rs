//! Lease files as Kea, editors and crashes leave them. `tests/test_lease_files.py` checks against real Kea.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::PathBuf;

use nestor_dhcp_core::{Client, Family, Lease, LeaseChange, LeaseKind, Lifetime, SubnetId, Timestamp, V4, V6};
use nestor_lease_store::{Contents, LeaseFile, LoadError, write_row};
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, suffix: &str) -> PathBuf {
        self.0.path().join(format!("leases.csv{suffix}"))
    }

    fn open<F: Family>(&self) -> (LeaseFile, Contents<F>) {
        LeaseFile::open(&self.path(""), None).unwrap()
    }

    /// Writes a DHCPv4 file of leases, each a last byte and a lifetime.
    fn write(&self, suffix: &str, leases: &[(u8, u32)]) {
        let (mut file, _) = LeaseFile::open::<V4>(&self.0.path().join("scratch"), None).unwrap();
        file.append(&rows(&leases.iter().map(|&(last, lifetime)| lease(last, lifetime)).collect::<Vec<_>>())).unwrap();
        fs::rename(file.path(), self.path(suffix)).unwrap();
    }

    fn live(&self) -> Vec<(u8, u32)> {
        let leases = self.open::<V4>().1.leases.into_values();
        let mut live: Vec<_> = leases.map(|lease| (lease.address.octets()[3], lease.valid_lifetime.0)).collect();
        live.sort_unstable();
        live
    }
}

fn lease(last: u8, lifetime: u32) -> Lease<V4> {
    let (client, valid_lifetime) = (Client::new(&[2, 0, 0, 0, 0, last], &[], "", ""), Lifetime(lifetime));
    Lease {
        client,
        valid_lifetime,
        last_seen: Timestamp(1000),
        subnet: SubnetId(1),
        ..Lease::new([192, 0, 2, last].into())
    }
}

fn rows<F: Family>(leases: &[Lease<F>]) -> Vec<u8> {
    let mut rows = Vec::new();
    leases.iter().for_each(|lease| write_row(&mut rows, LeaseChange::Stored(lease)));
    rows
}

fn assert_comes_back<F: Family>(lease: &Lease<F>) {
    let folder = Folder::new();
    folder.open::<F>().0.append(&rows(std::slice::from_ref(lease))).unwrap();
    assert_eq!(fs::read_to_string(folder.path("")).unwrap().lines().count(), 2);
    assert_eq!(&folder.open::<F>().1.leases[&lease.address], lease);
}

#[test]
fn every_column_and_any_text_comes_back() {
    let client = Client::new(&[1; 6], &[9; 14], "a,b\n\r\0&#x2c ü", r#"{"a":1,"b":[2,3]}"#);
    assert_comes_back(&Lease { client: client.clone(), pool_id: 7, fqdn_forward: true, ..lease(1, u32::MAX) });
    assert_comes_back(&Lease { client: Client::new(&[], b"\xffinfiniband", "", ""), ..lease(1, 60) });
    let (valid_lifetime, preferred_lifetime) = (Lifetime(60), Lifetime(30));
    let delegated = Lease {
        kind: LeaseKind::Prefix,
        prefix_length: 56,
        iaid: 9,
        ..Lease::<V6>::new("2001:db8::".parse().unwrap())
    };
    assert_comes_back(&Lease {
        client,
        valid_lifetime,
        preferred_lifetime,
        hardware_source: 2,
        fqdn_reverse: true,
        ..delegated
    });
}

#[test]
fn files_beside_it_are_replayed_in_keas_order() {
    let folder = Folder::new();
    folder.write(".2", &[(1, 2), (2, 2), (3, 2), (4, 2)]);
    folder.write(".1", &[(2, 1), (3, 1)]);
    folder.write("", &[(3, 9), (4, 0)]);
    assert_eq!(folder.live(), [(1, 2), (2, 1), (3, 9)]);
    folder.write(".completed", &[(5, 5)]);
    assert_eq!(folder.live(), [(3, 9), (5, 5)]);
}

#[test]
fn file_cut_at_any_byte_keeps_its_whole_rows_and_takes_new_ones() {
    let folder = Folder::new();
    folder.write("", &[(1, 60), (2, 60)]);
    let whole = fs::read(folder.path("")).unwrap();
    for length in 0..=whole.len() {
        fs::write(folder.path(""), &whole[..length]).unwrap();
        folder.open::<V4>().0.append(&rows(&[lease(3, 60)])).unwrap();
        let (_, contents) = folder.open::<V4>();
        let lines = whole[..length].iter().filter(|&&byte| byte == b'\n').count();
        assert!(
            contents.leases.len() >= lines.max(1) && contents.leases.contains_key(&lease(3, 60).address),
            "{length}"
        );
        assert_eq!(contents.bad_rows, []);
    }
}

#[test]
fn older_format_from_an_editor_is_loaded_and_brought_up_to_date() {
    let folder = Folder::new();
    let header = "\u{feff}address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname";
    fs::write(folder.path(""), format!("{header}\r\n\r\n192.0.2.1,02:00:00:00:00:01,,60,1060,1,0,0,\r\n")).unwrap();
    folder.open::<V4>().0.append(&rows(&[lease(2, 60)])).unwrap();
    let upgraded = fs::read(folder.path("")).unwrap();
    folder.write("", &[(1, 60), (2, 60)]);
    assert_eq!(upgraded, fs::read(folder.path("")).unwrap());
}

#[test]
fn bad_rows_are_reported_by_line_up_to_the_limit() {
    let folder = Folder::new();
    folder
        .open::<V4>()
        .0
        .append(b"192.0.2.1,zz,,60,1060,1,0,0,,0,,0\nshort\n192.0.2.3,02,,60,1060,1,0,0,,0,,0\n")
        .unwrap();
    let contents = folder.open::<V4>().1;
    assert_eq!((contents.leases.len(), contents.bad_row_count), (1, 2));
    assert!(contents.bad_rows[0].to_string().ends_with("leases.csv:2: \"zz\" is not a valid hwaddr"));
    assert!(
        matches!(LeaseFile::open::<V4>(&folder.path(""), Some(1)), Err(LoadError::TooManyBadRows(row)) if row.line == 3)
    );
}

#[test]
fn file_of_another_kind_or_another_server_is_refused_untouched() {
    let folder = Folder::new();
    let held = folder.open::<V6>();
    assert!(matches!(LeaseFile::open::<V6>(&folder.path(""), None), Err(LoadError::InUse(_))));
    drop(held);
    let before = fs::read(folder.path("")).unwrap();
    assert!(matches!(LeaseFile::open::<V4>(&folder.path(""), None), Err(LoadError::Header(_))));
    assert_eq!(fs::read(folder.path("")).unwrap(), before);
}

#[test]
fn compaction_loses_nothing_whether_or_not_it_finishes() {
    let folder = Folder::new();
    folder.write("", &[(1, 10), (1, 20), (2, 10)]);
    for (finishes, last) in [(false, 3), (false, 4), (true, 5), (true, 6)] {
        let mut expected = folder.live();
        let (mut file, contents) = folder.open::<V4>();
        let mut compaction = file.start_compaction().unwrap();
        compaction.add(&contents.leases.into_values().collect::<Vec<_>>()).unwrap();
        file.append(&rows(&[lease(last, 30)])).unwrap();
        if finishes {
            compaction.finish().unwrap();
        }
        drop(file);
        expected.push((last, 30));
        assert_eq!((folder.live(), folder.path(".1").exists()), (expected, !finishes));
    }
    assert_eq!(fs::read_to_string(folder.path(".2")).unwrap().lines().count(), 6);
}

const OLDEST: &str = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname";

#[test]
fn rows_of_a_newer_release_under_an_older_header_are_loaded() {
    let folder = Folder::new();
    let rows = [
        "192.0.2.1,02,,10,1060,1,0,0,",
        "192.0.2.2,02,,20,1060,1,0,0,,0",
        "192.0.2.3,02,,30,1060,1,0,0,,0,,7",
        "192.0.2.4,02,,40,1060,1,0,0,,0,,0,more",
        "192.0.2.5,02,,50,1060,1,0,0",
    ];
    fs::write(folder.path(""), format!("{OLDEST}\n{}\n", rows.join("\n"))).unwrap();
    // The first opening rewrites the file.
    for _ in 0..2 {
        assert_eq!(folder.live(), [(1, 10), (2, 20), (3, 30), (4, 40)]);
    }
    assert_eq!(folder.open::<V4>().1.leases[&lease(3, 30).address].pool_id, 7);
}

#[test]
fn columns_of_a_newer_release_are_left_out_with_a_report() {
    let folder = Folder::new();
    let text = format!("{OLDEST},state,user_context,pool_id,extra\n192.0.2.1,02,,10,1060,1,0,0,,0,,0,x\n");
    fs::write(folder.path(""), text).unwrap();
    let (mut file, contents) = folder.open::<V4>();
    assert!(contents.bad_rows[0].to_string().ends_with(":1: the columns that Kea 3.0 lacks are left out: \"extra\""));
    file.append(&rows(&[lease(2, 20)])).unwrap();
    drop(file);
    assert_eq!(folder.live(), [(1, 10), (2, 20)]);
}

#[test]
fn user_context_comes_back_from_a_spreadsheet() {
    let folder = Folder::new();
    folder.open::<V4>().0.append(b"192.0.2.1,02,,10,1060,1,0,0,,0,\"{ \"\"a\"\": \"\"\"\" }\",0\r\n").unwrap();
    assert_eq!(folder.open::<V4>().1.leases[&lease(1, 10).address].client.user_context(), r#"{ "a": "" }"#);
}

#[test]
fn a_refused_header_names_its_cause() {
    let folder = Folder::new();
    for (text, cause) in [
        (OLDEST.replace(',', ";"), "part the fields with commas"),
        (OLDEST.replace(',', "\t"), "part the fields with commas"),
        (format!("\"{}\"", OLDEST.replace(',', "\",\"")), "without quotes"),
        (format!("{OLDEST}\r192.0.2.1,02,,10,1060,1,0,0,"), "CR alone"),
        (OLDEST.replace("", "\0"), "UTF-16"),
        (OLDEST.replace("hwaddr", "MAC"), "column 2 is \"MAC\", not \"hwaddr\""),
        ("address,duid,valid_lifetime".into(), "that of a DHCPv6 one"),
        ("address,hwaddr".into(), "only 2 columns"),
    ] {
        fs::write(folder.path(""), text + "\n").unwrap();
        let error = LeaseFile::open::<V4>(&folder.path(""), None).unwrap_err().to_string();
        assert!(error.contains("leases.csv:1: ") && error.contains(cause), "{error}");
    }
}
