//! Mutual TLS under an authority that exists for one run. A node's identity is its certificate.

use std::fmt::Write;
use std::sync::Arc;

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, PKCS_ED25519,
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::version::TLS13;
use tickline_proto::NodeId;

use crate::control::{Credentials, Report};
use crate::stdio;

const ALPN: &[u8] = b"tickline/1";

type TlsError = Box<dyn std::error::Error + Send + Sync>;

/// The name in a node's certificate.
pub fn certificate_name(node: NodeId) -> String {
    format!("{node}.tickline.invalid")
}

/// Makes a new authority and a certificate for each node. The authority's key is then forgotten.
pub fn issue_credentials(nodes: u16) -> Result<Vec<Credentials>, TlsError> {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, "tickline run");
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    let key = KeyPair::generate_for(&PKCS_ED25519)?;
    let authority = params.self_signed(&key)?.der().to_vec();
    let issuer = Issuer::new(params, key);
    let issue = |node| {
        let mut params = CertificateParams::new([certificate_name(node)])?;
        params.distinguished_name.push(DnType::CommonName, node.to_string());
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let key = KeyPair::generate_for(&PKCS_ED25519)?;
        let certificate = params.signed_by(&key, &issuer)?.der().to_vec();
        Ok(Credentials { authority: authority.clone(), certificate, key: key.serialize_der() })
    };
    (0..nodes).map(NodeId).map(issue).collect()
}

pub(super) fn configure(
    credentials: &Credentials,
    log_secrets: bool,
) -> Result<(QuicServerConfig, QuicClientConfig), TlsError> {
    let (server, mut client) = mutual_tls(credentials)?;
    if log_secrets {
        client.key_log = Arc::new(ReportSecrets);
    }
    Ok((server.try_into()?, client.try_into()?))
}

/// Both ends of TLS 1.3, each of which demands a certificate from the same authority.
pub fn mutual_tls(
    credentials: &Credentials,
) -> Result<(rustls::ServerConfig, rustls::ClientConfig), TlsError> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with a C compiler alone")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut roots = rustls::RootCertStore::empty();
    roots.add(credentials.authority.clone().into())?;
    let roots = Arc::new(roots);
    let chain = vec![CertificateDer::from(credentials.certificate.clone())];
    let key = PrivateKeyDer::Pkcs8(credentials.key.clone().into());

    let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build()?;
    let mut server = rustls::ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&TLS13])?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain.clone(), key.clone_key())?;
    server.alpn_protocols = vec![ALPN.to_vec()];
    server.send_tls13_tickets = 0;

    let mut client = rustls::ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])?
        .with_root_certificates(roots)
        .with_client_auth_cert(chain, key)?;
    client.alpn_protocols = vec![ALPN.to_vec()];
    Ok((server, client))
}

/// Which of `candidates` a verified certificate names.
pub(super) fn identify(
    connection: &quinn::Connection,
    mut candidates: impl Iterator<Item = NodeId>,
) -> Option<NodeId> {
    let chain = connection.peer_identity()?.downcast::<Vec<CertificateDer>>().ok()?;
    let certificate = ParsedCertificate::try_from(chain.first()?).ok()?;
    candidates.find(|node| {
        ServerName::try_from(certificate_name(*node))
            .is_ok_and(|name| rustls::client::verify_server_name(&certificate, &name).is_ok())
    })
}

#[derive(Debug)]
struct ReportSecrets;

impl rustls::KeyLog for ReportSecrets {
    fn log(&self, label: &str, client_random: &[u8], secret: &[u8]) {
        let mut line = label.to_owned();
        for bytes in [client_random, secret] {
            line.push(' ');
            let _ = bytes.iter().try_for_each(|byte| write!(line, "{byte:02x}"));
        }
        stdio::report(&Report::Secret(line));
    }
}
