//! Key files, in OpenSSH's formats.

use std::io::{self, Write};
use std::path::Path;
use std::{fs, result};

use russh::keys::ssh_key::LineEnding;
use russh::keys::{Algorithm, PrivateKey, PublicKey};
use tempfile::NamedTempFile;

use crate::Error;

type Result<T> = result::Result<T, Error>;

/// Reads a `.pub` file, or several such lines in one file. There is at least one key in the result.
///
/// A line with `authorized_keys` options is refused, since they would not be honoured.
pub fn read_public_keys(path: &Path) -> Result<Vec<PublicKey>> {
    let failed = |reason: String| Error::KeyFile { path: path.into(), reason };
    let bytes = fs::read(path).map_err(|error| failed(error.to_string()))?;
    // Windows tools write UTF-16, or put a byte-order mark first.
    let text = match bytes.strip_prefix(b"\xff\xfe") {
        Some(wide) => {
            String::from_utf16_lossy(&wide.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect::<Vec<_>>())
        }
        None => String::from_utf8_lossy(&bytes).replace('\u{feff}', ""),
    };
    if text.contains("PRIVATE KEY-----") {
        return Err(failed("this is a private key; give the .pub file".into()));
    }
    let lines = text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    let parse = |(line, number): (&str, usize)| {
        PublicKey::from_openssh(line)
            .map_err(|error| failed(format!("line {number} is not an OpenSSH public key without options: {error}")))
    };
    let keys: Vec<_> = lines.map(parse).collect::<Result<_>>()?;
    if keys.is_empty() { Err(failed("there is no key in it".into())) } else { Ok(keys) }
}

/// Reads the host key, after making it if there is none. A damaged one is an error, never replaced.
pub fn host_key(path: &Path) -> Result<PrivateKey> {
    let load = || -> io::Result<PrivateKey> {
        if !path.try_exists()? {
            create(path)?;
        }
        parse_host_key(&fs::read(path)?)
    };
    load().map_err(|error| Error::KeyFile { path: path.into(), reason: error.to_string() })
}

/// Whether `text` could be the content of a host key's file.
pub fn check_host_key(text: &str) -> io::Result<()> {
    parse_host_key(text.as_bytes()).map(drop)
}

pub fn parse_host_key(text: &[u8]) -> io::Result<PrivateKey> {
    let key = PrivateKey::from_openssh(text)
        .map_err(|error| io::Error::other(format!("the host key is not an OpenSSH private key: {error}")))?;
    if key.is_encrypted() { Err(io::Error::other("a host key cannot have a passphrase")) } else { Ok(key) }
}

fn create(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let key = PrivateKey::random(&mut rand::rng(), Algorithm::Ed25519).map_err(io::Error::other)?;
    // A temporary file has mode 600 from the start.
    let mut file = NamedTempFile::new_in(folder)?;
    file.write_all(key.to_openssh(LineEnding::LF).map_err(io::Error::other)?.as_bytes())?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        // If another process was quicker, its key stands.
        Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
        _ => fs::File::open(folder)?.sync_all(),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::MetadataExt;

    use super::*;

    #[test]
    fn the_host_key_is_made_once_for_its_owner_alone_and_never_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("ssh/key");
        assert_eq!(host_key(&path).unwrap(), host_key(&path).unwrap());
        assert_eq!(path.metadata().unwrap().mode() & 0o777, 0o600);
        fs::write(&path, "damaged").unwrap();
        host_key(&path).unwrap_err();
        assert_eq!(fs::read(&path).unwrap(), b"damaged");
    }

    #[test]
    fn a_public_key_file_holds_plain_public_keys_only() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        let line = host_key(&path).unwrap().public_key().to_openssh().unwrap();
        assert!(read_public_keys(&path).unwrap_err().to_string().contains("private key"));
        let read = |text: String| fs::write(&path, text).map(|()| read_public_keys(&path)).unwrap();
        assert_eq!(read(format!("# two\n{line} a b\r\n\n{line}\n")).unwrap().len(), 2);
        assert!(read(format!("\nfrom=\"::1\" {line}")).unwrap_err().to_string().contains("line 2"));
        read(String::new()).unwrap_err();
    }
}
