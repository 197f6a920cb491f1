//! Mutual TLS under a certificate authority that exists for one run. A node's identity is its certificate.

use std::error::Error;
use std::fmt::Write;
use std::sync::Arc;

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, PKCS_ED25519,
};
use rustls::client::verify_server_name;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::version::TLS13;
use rustls::{ClientConfig, KeyLog, RootCertStore, ServerConfig};
use tickline_proto::NodeId;

use crate::control::{Credentials, Report};
use crate::stdio;

const ALPN: &[u8] = b"tickline/1";

type TlsError = Box<dyn Error + Send + Sync>;

/// Returns the DNS name in a node's certificate.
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
    let mut credentials = Vec::new();
    for node in (0..nodes).map(NodeId) {
        let mut params = CertificateParams::new([certificate_name(node)])?;
        params.distinguished_name.push(DnType::CommonName, node.to_string());
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let key = KeyPair::generate_for(&PKCS_ED25519)?;
        let certificate = params.signed_by(&key, &issuer)?.der().to_vec();
        credentials.push(Credentials { authority: authority.clone(), certificate, key: key.serialize_der() });
    }
    Ok(credentials)
}

/// Makes the TLS configs for QUIC. With `log_secrets`, the dialing end of each connection reports its secrets.
pub(super) fn quic_configs(
    credentials: &Credentials,
    log_secrets: bool,
) -> Result<(QuicServerConfig, QuicClientConfig), TlsError> {
    let (server, mut client) = mutual_tls(credentials)?;
    if log_secrets {
        client.key_log = Arc::new(SecretReporter);
    }
    Ok((server.try_into()?, client.try_into()?))
}

/// Makes the configs of both ends of TLS 1.3. Each end demands a certificate from the authority in `credentials`.
pub fn mutual_tls(credentials: &Credentials) -> Result<(ServerConfig, ClientConfig), TlsError> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with a C compiler alone")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut roots = RootCertStore::empty();
    roots.add(credentials.authority.clone().into())?;
    let roots = Arc::new(roots);
    let chain = vec![CertificateDer::from(credentials.certificate.clone())];
    let key = PrivateKeyDer::Pkcs8(credentials.key.clone().into());

    let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build()?;
    let mut server = ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&TLS13])?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain.clone(), key.clone_key())?;
    server.alpn_protocols = vec![ALPN.to_vec()];
    server.send_tls13_tickets = 0;

    let mut client = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])?
        .with_root_certificates(roots)
        .with_client_auth_cert(chain, key)?;
    client.alpn_protocols = vec![ALPN.to_vec()];
    Ok((server, client))
}

/// Finds which of `candidates` the peer's certificate names. The handshake has already verified the certificate.
pub(super) fn identify(
    connection: &quinn::Connection,
    mut candidates: impl Iterator<Item = NodeId>,
) -> Option<NodeId> {
    let chain = connection.peer_identity()?.downcast::<Vec<CertificateDer>>().ok()?;
    let certificate = ParsedCertificate::try_from(chain.first()?).ok()?;
    candidates.find(|node| names_node(&certificate, *node))
}

fn names_node(certificate: &ParsedCertificate, node: NodeId) -> bool {
    let Ok(name) = ServerName::try_from(certificate_name(node)) else { return false };
    verify_server_name(certificate, &name).is_ok()
}

/// Reports each TLS secret to the orchestrator, as a line of the key log that Wireshark reads.
#[derive(Debug)]
struct SecretReporter;

impl KeyLog for SecretReporter {
    fn log(&self, label: &str, client_random: &[u8], secret: &[u8]) {
        let mut line = label.to_owned();
        for bytes in [client_random, secret] {
            line.push(' ');
            for byte in bytes {
                let _ = write!(line, "{byte:02x}");
            }
        }
        stdio::report(&Report::Secret(line));
    }
}
