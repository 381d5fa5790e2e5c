//! Makes the keys of a new cluster.

use oper::Node;
use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde::{Deserialize, Serialize};

/// What one node needs to prove who it is, and to check the others. Each is in PEM.
#[derive(Clone, Serialize, Deserialize)]
pub struct Keys {
    pub authority: String,
    pub certificate: String,
    pub private_key: String,
}

/// The name in a node's certificate.
pub fn subject(node: Node) -> String {
    format!("{node}.holdfast.invalid")
}

/// A private certificate authority. Its key is never written, so a cluster gains no members.
/// What it signs does not expire: a router must not stop on a date, or for a wrong clock.
pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn new() -> Result<Self, rcgen::Error> {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "Holdfast cluster");
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        CertifiedIssuer::self_signed(params, KeyPair::generate()?).map(Self)
    }

    pub fn issue(&self, node: Node) -> Result<Keys, rcgen::Error> {
        let mut params = CertificateParams::new([subject(node)])?;
        params.distinguished_name.push(DnType::CommonName, subject(node));
        params.extended_key_usages = vec![ServerAuth, ClientAuth];
        let key = KeyPair::generate()?;
        let certificate = params.signed_by(&key, &self.0)?.pem();
        Ok(Keys { authority: self.0.pem(), certificate, private_key: key.serialize_pem() })
    }
}
