//! The client's side.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::client::verify_server_cert_signed_by_trust_anchor;
use tokio_rustls::rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use crate::{anchors, identity, provider};

/// Which certificates a client takes from a server.
#[derive(Clone, Copy, Debug)]
pub enum Trust<'a> {
    /// Those that one of these authorities has made out to the server's name.
    Named(&'a Path),
    /// Any from one of these authorities, as Kea does. Its users' certificates often name no address.
    Signed(&'a Path),
    /// Any at all, which keeps off only those who listen.
    Any,
}

/// `own` has the files of the client's certificate and key.
pub fn client(trust: Trust<'_>, own: Option<&(PathBuf, PathBuf)>) -> Result<ClientConfig, String> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let (builder, algorithms) = (builder.map_err(|it| it.to_string())?, provider().signature_verification_algorithms);
    let nameless = |roots| Arc::new(Nameless { roots, algorithms });
    let builder = match trust {
        Trust::Named(path) => builder.with_root_certificates(anchors(path)?),
        Trust::Signed(path) => builder.dangerous().with_custom_certificate_verifier(nameless(Some(anchors(path)?))),
        Trust::Any => builder.dangerous().with_custom_certificate_verifier(nameless(None)),
    };
    match own.map(|(certificate, key)| identity(certificate, key)).transpose()? {
        Some((chain, key)) => builder.with_client_auth_cert(chain, key).map_err(|error| error.to_string()),
        None => Ok(builder.with_no_client_auth()),
    }
}

#[derive(Debug)]
struct Nameless {
    roots: Option<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Nameless {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(roots) = &self.roots {
            let certificate = ParsedCertificate::try_from(certificate)?;
            verify_server_cert_signed_by_trust_anchor(&certificate, roots, chain, now, self.algorithms.all)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
