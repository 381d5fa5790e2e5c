//! Mutual TLS 1.3 under the cluster's own authority. ALPN names the process that is wanted.

use std::sync::Arc;

use anyhow::Context;
use oper::Node;
use oper::process::ProcessName;
use tokio_rustls::rustls::client::{Resumption, verify_server_name};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use tokio_rustls::rustls::version::TLS13;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::keys::{self, Keys};

/// The processes that other hosts may reach.
pub fn servers() -> impl Iterator<Item = ProcessName> {
    ProcessName::ALL
        .into_iter()
        .filter(|&name| !matches!(name, ProcessName::Relay | ProcessName::Ssh))
}

pub fn protocol(process: ProcessName) -> Vec<u8> {
    format!("holdfast/1/{process}").into_bytes()
}

pub fn server_name(node: Node) -> ServerName<'static> {
    keys::subject(node).try_into().expect("a subject is a DNS name")
}

pub fn is_issued_to(certificate: &CertificateDer, node: Node) -> bool {
    ParsedCertificate::try_from(certificate)
        .is_ok_and(|parsed| verify_server_name(&parsed, &server_name(node)).is_ok())
}

pub fn acceptor(keys: &Keys) -> anyhow::Result<TlsAcceptor> {
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .with_client_cert_verifier(verifier(keys)?)
        .with_single_cert(vec![certificate(keys)?], private_key(keys)?)?;
    config.alpn_protocols = servers().map(protocol).collect();
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config).into())
}

pub fn connector(keys: &Keys, process: ProcessName) -> anyhow::Result<TlsConnector> {
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .with_root_certificates(roots(keys)?)
        .with_client_auth_cert(vec![certificate(keys)?], private_key(keys)?)?;
    config.alpn_protocols = vec![protocol(process)];
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config).into())
}

/// Fails if the other nodes would not take these keys for `node`'s.
pub fn check(keys: &Keys, node: Node) -> anyhow::Result<()> {
    let certificate = certificate(keys)?;
    verifier(keys)?
        .verify_client_cert(&certificate, &[], UnixTime::now())
        .context("the certificate is not from this cluster's authority")?;
    anyhow::ensure!(is_issued_to(&certificate, node), "the certificate is another node's");
    acceptor(keys).map(drop)
}

// Deprecated for lacking a post-quantum key exchange; the provider with one is a heavy build.
#[allow(deprecated)]
fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

fn verifier(keys: &Keys) -> anyhow::Result<Arc<dyn ClientCertVerifier>> {
    Ok(WebPkiClientVerifier::builder_with_provider(roots(keys)?.into(), provider()).build()?)
}

fn roots(keys: &Keys) -> anyhow::Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add(from_pem(&keys.authority, "the authority's certificate")?)?;
    Ok(roots)
}

fn certificate(keys: &Keys) -> anyhow::Result<CertificateDer<'static>> {
    from_pem(&keys.certificate, "the certificate")
}

fn private_key(keys: &Keys) -> anyhow::Result<PrivateKeyDer<'static>> {
    from_pem(&keys.private_key, "the private key")
}

fn from_pem<T: PemObject>(text: &str, what: &str) -> anyhow::Result<T> {
    T::from_pem_slice(text.as_bytes()).ok().with_context(|| format!("{what} is not in PEM"))
}
