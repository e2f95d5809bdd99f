//! A listener's certificates and keys.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nestor_tls::{anchors, identity, provider};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::name::Name;

use crate::Reply;
use crate::arguments::Arguments;

#[derive(Clone, PartialEq)]
pub struct TlsFiles {
    anchor: PathBuf,
    certificate: PathBuf,
    key: PathBuf,
    /// A client must show a certificate.
    pub is_required: bool,
}

impl TlsFiles {
    pub fn read(entry: Arguments<'_>) -> Result<Option<Self>, Reply> {
        let file = |key| entry.get::<&str>(key).map(|name| name.filter(|name| !name.is_empty()).map(PathBuf::from));
        let is_required = entry.get("cert-required")?.unwrap_or(true);
        match (file("trust-anchor")?, file("cert-file")?, file("key-file")?) {
            (Some(anchor), Some(certificate), Some(key)) => Ok(Some(Self { anchor, certificate, key, is_required })),
            (None, None, None) => Ok(None),
            _ => Err(Reply::error("give all of \"trust-anchor\", \"cert-file\" and \"key-file\", or none")),
        }
    }

    pub fn load(&self, folder: &Path) -> Result<TlsAcceptor, String> {
        let verifier =
            WebPkiClientVerifier::builder_with_provider(Arc::new(anchors(&folder.join(&self.anchor))?), provider());
        let verifier = if self.is_required { verifier } else { verifier.allow_unauthenticated() };
        let (chain, key) = identity(&folder.join(&self.certificate), &folder.join(&self.key))?;
        let config = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let config = config
            .map_err(|error| error.to_string())?
            .with_client_cert_verifier(verifier.build().map_err(|it| it.to_string())?);
        let config = config.with_single_cert(chain, key);
        Ok(Arc::new(config.map_err(|error| format!("cannot use {:?} with {:?}: {error}", self.certificate, self.key))?)
            .into())
    }
}

/// The common names of a certificate's subject and issuer.
pub fn common_names(certificate: &CertificateDer<'_>) -> Option<[String; 2]> {
    let certificate = Certificate::from_der(certificate).ok()?;
    let common =
        |name: &Name| name.common_name().ok().flatten().map(|name| name.value().into_owned()).unwrap_or_default();
    Some([certificate.tbs_certificate().subject(), certificate.tbs_certificate().issuer()].map(common))
}
