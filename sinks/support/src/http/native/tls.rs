//! The certificates that a client trusts, and the one that it shows.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;

use ureq::tls::{Certificate, ClientCert, PemItem, PrivateKey, RootCerts, TlsConfig};

use crate::settings::{ConfigError, Setting};
use crate::text::decoded;

/// The contents of PEM files, which have been checked.
#[derive(Clone, Default)]
#[allow(missing_debug_implementations, reason = "it holds a private key")]
pub struct Tls {
    /// Trusted in the place of the system's certificates.
    pub roots: Option<Vec<u8>>,
    /// The client's certificate chain, and its key.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
}

impl Tls {
    /// Reads the files that the settings name.
    pub fn read(
        roots: Option<&Setting>,
        chain: Option<&Setting>,
        key: Option<&Setting>,
    ) -> Result<Self, ConfigError> {
        let identity = match (chain, key) {
            (Some(chain), Some(key)) => Some(read_identity(chain, key)?),
            (Some(chain), None) => return Err(chain.error("a client certificate needs a client key")),
            (None, Some(key)) => return Err(key.error("a client key needs a client certificate")),
            (None, None) => None,
        };
        Ok(Self { roots: roots.map(read_certificates).transpose()?, identity })
    }

    pub(super) fn for_ureq(&self) -> TlsConfig {
        let roots = match &self.roots {
            Some(pem) => RootCerts::new_with_certs(&certificates(pem)),
            None => RootCerts::PlatformVerifier,
        };
        let identity = self.identity.as_ref().and_then(|(chain, key)| {
            Some(ClientCert::new_with_certs(&certificates(chain), PrivateKey::from_pem(key).ok()?))
        });
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        TlsConfig::builder()
            .root_certs(roots)
            .client_cert(identity)
            .unversioned_rustls_crypto_provider(provider)
            .build()
    }
}

fn certificates(pem: &[u8]) -> Vec<Certificate<'static>> {
    let certificate = |item| if let Ok(PemItem::Certificate(one)) = item { Some(one) } else { None };
    ureq::tls::parse_pem(pem).filter_map(certificate).collect()
}

fn read_pem(file: &Setting, what: &str) -> Result<Vec<u8>, ConfigError> {
    let mut pem = Vec::new();
    File::open(file.value())
        .and_then(|opened| decoded(opened).read_to_end(&mut pem))
        .map_err(|error| file.error(format_args!("cannot read the {what} file: {error}")))?;
    Ok(pem)
}

fn read_certificates(file: &Setting) -> Result<Vec<u8>, ConfigError> {
    let pem = read_pem(file, "certificate")?;
    if certificates(&pem).is_empty() {
        return Err(file.error("expected a file of PEM certificates"));
    }
    Ok(pem)
}

fn read_identity(chain_file: &Setting, key_file: &Setting) -> Result<(Vec<u8>, Vec<u8>), ConfigError> {
    use rustls::pki_types::pem::PemObject;
    use rustls::pki_types::{CertificateDer, PrivateKeyDer};

    let (chain, key) = (read_certificates(chain_file)?, read_pem(key_file, "key")?);
    let private_key = PrivateKeyDer::from_pem_slice(&key)
        .map_err(|_| key_file.error("expected a PEM private key that is not encrypted"))?;
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    rustls::sign::CertifiedKey::from_der(
        CertificateDer::pem_slice_iter(&chain).flatten().collect(),
        private_key,
        &provider,
    )
    .map_err(|error| key_file.error(format_args!("expected the key of the client certificate: {error}")))?;
    Ok((chain, key))
}
