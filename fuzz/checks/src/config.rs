//! The configuration reader, from a file's bytes to a server that is ready. A second piece is the file `part`.

use std::io;
use std::path::Path;
use std::sync::Arc;

use nestor_dhcp_core::file::{self, Document, Message};
use nestor_dhcp_core::{Config, Diagnostic, Server, Severity, V4, V6};
use serde_json::{Value, json};

use crate::packets::Wire;
use crate::{Target, pieces};

/// Kea configuration files.
pub const CONFIG: Target = Target { name: "config", check, seeds, words: WORDS };

const WORDS: &[&[u8]] = &[
    pieces::MARK,
    b"<?include \"part\"?>",
    b"/*",
    b"*/",
    b"\\u0000",
    b"\\\\,",
    b"\xef\xbb\xbf",
    b"null",
    b"true",
    b"false",
    b"[]",
    b"{}",
    b"\"\"",
    b"65535",
    b"4294967295",
    b"0.0.0.0/0",
    b"255.255.255.255",
    b"::/0",
    b"/128",
    b"\"csv-format\": false,",
    b"\"array\": true,",
];

/// So that files which include each other many times do not take seconds to reach the reader's own limit.
const MOST_LOADS: usize = 32;

fn seeds() -> Vec<Vec<u8>> {
    let legacy = include_str!("../seeds/legacy.conf");
    let small = "\u{feff}{\"Dhcp6\": {\"comment\": \"Zürich\", \"subnet6\": [{\"subnet\": \"2001:db8::/64\"}]}}\r\n";
    vec![
        V4::CONFIG.into(),
        V6::CONFIG.into(),
        include_str!("../seeds/options.conf").into(),
        include_str!("../seeds/settings.conf").into(),
        legacy.into(),
        pieces::join(&[r#"{"Dhcp4": {"subnet4": [<?include "part"?>]}}"#, r#"{"id": 1, "subnet": "10.0.0.0/8"}"#]),
        small.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ]
}

fn check(input: &[u8]) -> bool {
    let files: Vec<_> = [Path::new("kea.conf"), Path::new("part")].into_iter().zip(pieces::split(input)).collect();
    let document = match read(&files) {
        Ok(document) => document,
        Err(errors) => {
            assert!(!errors.is_empty());
            errors.iter().for_each(|error| assert_placed(error, Severity::Error, &files));
            return false;
        }
    };
    document.warnings.iter().for_each(|warning| assert_placed(warning, Severity::Warning, &files));
    check_server::<V4>(&document, document.dhcp4.as_ref(), &files)
        & check_server::<V6>(&document, document.dhcp6.as_ref(), &files)
}

fn read(files: &[(&Path, &[u8])]) -> Result<Document, Vec<Message>> {
    let mut loads = 0;
    file::read(files[0].0, &mut |path| {
        loads += 1;
        let found = files.iter().find(|(name, _)| *name == path && loads <= MOST_LOADS);
        found.map(|(_, bytes)| bytes.to_vec()).ok_or_else(|| io::ErrorKind::NotFound.into())
    })
}

fn assert_placed(message: &Message, severity: Severity, files: &[(&Path, &[u8])]) {
    let (_, bytes) = files.iter().find(|(name, _)| *name == message.file).unwrap();
    let lines = 1 + bytes.iter().filter(|byte| matches!(byte, b'\n' | b'\r')).count();
    assert!((1..=lines).contains(&(message.line as usize)), "{message}");
    assert!((1..=bytes.len() + 1).contains(&(message.column as usize)), "{message}");
    assert!(message.severity == severity && !message.text.is_empty(), "{message}");
}

fn check_server<F: Wire>(document: &Document, server: Option<&Value>, files: &[(&Path, &[u8])]) -> bool {
    let Some(server) = server else { return true };
    let modern = read(&[(files[0].0, json!({F::SERVER: server}).to_string().as_bytes())]).unwrap();
    assert_eq!(modern.warnings, [], "a legacy form outlived its rewriting");
    assert_eq!(modern.dhcp4.or(modern.dhcp6).as_ref(), Some(server));

    let (config, findings) = match Config::<F>::from_json(server) {
        Ok((config, warnings)) => (Some(config), warnings),
        Err(findings) => (None, findings),
    };
    assert_eq!(findings.iter().any(Diagnostic::is_error), config.is_none());
    findings.iter().for_each(|finding| assert_placed(&document.locate::<F>(finding), finding.severity, files));
    config.map(|config| Server::new().prepare(Arc::new(config), F::identity())).is_some()
}
