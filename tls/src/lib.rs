//! Certificates, keys and TLS clients, for the command API, high availability and SQL.

mod client;

use std::path::Path;
use std::sync::Arc;

pub use client::{Trust, client};
use tokio_rustls::rustls::RootCertStore;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// The one set of algorithms.
#[expect(deprecated, reason = "ring has no post-quantum key exchange, but it is the one provider that SSH uses too")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = path.is_file().then(|| CertificateDer::pem_file_iter(path)).ok_or(format!("{path:?} is not a file"))?;
    let all: Vec<_> = all.and_then(Iterator::collect).map_err(|error| format!("cannot read {path:?}: {error}"))?;
    if all.is_empty() { Err(format!("{path:?} has no PEM certificate")) } else { Ok(all) }
}

/// The authorities in a file, or in the files of a folder.
pub fn authorities(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match path.read_dir() {
        Ok(folder) => Ok(folder.flatten().filter_map(|entry| certificates(&entry.path()).ok()).flatten().collect()),
        Err(_) => certificates(path),
    }
}

/// The same, as a store that has at least one.
pub fn anchors(path: &Path) -> Result<RootCertStore, String> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(authorities(path)?);
    if store.is_empty() { Err(format!("{path:?} has no certificate of an authority")) } else { Ok(store) }
}

/// A certificate with its chain, and its private key.
pub fn identity(
    certificate: &Path,
    key: &Path,
) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>), String> {
    let secret = key.is_file().then(|| PrivateKeyDer::from_pem_file(key)).ok_or(format!("{key:?} is not a file"))?;
    Ok((certificates(certificate)?, secret.map_err(|error| format!("cannot read a private key in {key:?}: {error}"))?))
}
