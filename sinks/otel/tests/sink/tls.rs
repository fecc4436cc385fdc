//! Certificates, ours and the receiver's.

use std::net::TcpListener;
use std::sync::Arc;

use rustls::pki_types::PrivateKeyDer;
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig, ServerConnection, StreamOwned};
use spanbus_loopback::{Answer, serve};
use spanbus_otel::{OtelSink, Otlp};
use tempfile::NamedTempFile;

use crate::{from_env, send};

struct Identity {
    made: rcgen::CertifiedKey<rcgen::KeyPair>,
    certificate: NamedTempFile,
    key: NamedTempFile,
}

fn identity() -> Identity {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let [certificate, key] = [made.cert.pem(), made.signing_key.serialize_pem()].map(|pem| {
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, pem).unwrap();
        file
    });
    Identity { made, certificate, key }
}

/// The URL of a server that shows `own`, and lets in only `client` if there is one.
fn listen(own: &Identity, client: Option<&Identity>) -> String {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let verifier = client.map_or(WebPkiClientVerifier::no_client_auth(), |client| {
        let mut roots = RootCertStore::empty();
        roots.add(client.made.cert.der().clone()).unwrap();
        WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build().unwrap()
    });
    let key = PrivateKeyDer::Pkcs8(own.made.signing_key.serialize_der().into());
    let config = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
    let config =
        config.with_client_cert_verifier(verifier).with_single_cert(vec![own.made.cert.der().clone()], key);
    let (config, listener) = (Arc::new(config.unwrap()), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("https://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let mut stream = StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream);
            std::thread::spawn(move || {
                let _refused = serve(&mut stream, &|_| Answer::OK);
                // Closing with bytes unread would reset the connection, and lose the alert.
                std::io::copy(&mut stream.sock, &mut std::io::sink())
            });
        }
    });
    url
}

#[test]
fn the_receivers_certificate_must_be_trusted() {
    let server = identity();
    let otlp = Otlp::new(listen(&server, None));
    assert_eq!(send(OtelSink::otlp(otlp.clone().certificate(&server.certificate)), 1).delivered, 3);
    assert_eq!(send(OtelSink::otlp(otlp), 1).failed, 3);
}

#[test]
fn a_client_certificate_is_shown_to_a_receiver_that_asks() {
    let (server, client) = (identity(), identity());
    let url = listen(&server, Some(&client));
    let path = |file: &NamedTempFile| file.path().display().to_string();
    let variables = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &*url),
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", &path(&server.certificate)),
        ("OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE", &path(&client.certificate)),
        ("OTEL_EXPORTER_OTLP_CLIENT_KEY", &path(&client.key)),
    ];
    assert_eq!(send(from_env(&variables).unwrap(), 1).delivered, 3);
    assert_eq!(send(from_env(&variables[..2]).unwrap(), 1).failed, 3);
    let wrong_key = [variables[0], variables[2], ("OTEL_EXPORTER_OTLP_CLIENT_KEY", &path(&server.key))];
    let error = from_env(&wrong_key).unwrap().build().unwrap_err().to_string();
    assert!(
        error.starts_with("`OTEL_EXPORTER_OTLP_CLIENT_KEY` (environment variable): expected the key"),
        "{error}"
    );
    let mismatched = Otlp::new(url).client_certificate(&client.certificate, &server.key);
    let error = OtelSink::otlp(mismatched).build().unwrap_err().to_string();
    assert!(
        error.starts_with("`client_key` (set in code): expected the key of the client certificate"),
        "{error}"
    );
}
