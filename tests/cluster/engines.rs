//! The engine is found as the `docker` command finds it. All but the last test talk to mock engines on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_PAD_INDIFFERENT};
use rcgen::{BasicConstraints, CertificateParams, IsCa, Issuer, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::server::WebPkiClientVerifier;
use serde_json::json;

use crate::availability::has_backend;
use crate::harness::{CommandOutput, TestDir, tickline};

/// An engine that describes itself as a Swarm manager named "mock", and fails every other request.
struct MockEngine {
    host: String,
    /// The head of each request that the engine understood.
    requests: Arc<Mutex<Vec<String>>>,
}

fn response(request: &str) -> String {
    let info =
        json!({ "Name": "mock", "ServerVersion": "1.0", "Swarm": { "ControlAvailable": true, "Nodes": 7 } });
    let is_info = request.lines().next().is_some_and(|line| line.contains("/info"));
    let (status, body) = if is_info { (200, info) } else { (404, json!({ "message": "this is a mock" })) };
    let body = body.to_string();
    format!("HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

impl MockEngine {
    fn start(tls: Option<rustls::ServerConfig>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let engine =
            Self { host: format!("tcp://{}", listener.local_addr().unwrap()), requests: Arc::default() };
        let requests = engine.requests.clone();
        let tls = tls.map(Arc::new);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let _ = match &tls {
                    None => answer(stream, &requests),
                    Some(tls) => answer(
                        rustls::StreamOwned::new(rustls::ServerConnection::new(tls.clone()).unwrap(), stream),
                        &requests,
                    ),
                };
            }
        });
        engine
    }

    /// Starts an engine that demands a client certificate, and writes the files that a client needs into `folder`.
    fn with_tls(folder: &Path) -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(rcgen::DnType::CommonName, "authority");
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let key = KeyPair::generate().unwrap();
        let authority = params.self_signed(&key).unwrap();
        let issuer = Issuer::new(params, key);
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &issuer).unwrap();
        std::fs::create_dir_all(folder).unwrap();
        write_pem(&folder.join("ca.pem"), "CERTIFICATE", authority.der());
        write_pem(&folder.join("cert.pem"), "CERTIFICATE", certificate.der());
        write_pem(&folder.join("key.pem"), "PRIVATE KEY", &key.serialize_der());
        #[allow(deprecated, reason = "ring is the provider that tickline builds with")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut roots = rustls::RootCertStore::empty();
        roots.add(authority.der().clone()).unwrap();
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build().unwrap();
        let config = rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier)
            .with_single_cert(
                vec![certificate.der().clone()],
                PrivateKeyDer::Pkcs8(key.serialize_der().into()),
            );
        Self::start(Some(config.unwrap()))
    }
}

fn write_pem(path: &Path, label: &str, der: &[u8]) {
    let pem = format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", STANDARD.encode(der));
    std::fs::write(path, pem).unwrap();
}

fn answer(stream: impl Read + Write, requests: &Mutex<Vec<String>>) -> std::io::Result<()> {
    let mut reader = BufReader::new(stream);
    if !reader.fill_buf()?.first().is_some_and(u8::is_ascii_uppercase) {
        return Ok(());
    }
    let mut head = String::new();
    while reader.read_line(&mut head)? > 2 {}
    requests.lock().unwrap().push(head.clone());
    reader.get_mut().write_all(response(&head).as_bytes())?;
    reader.get_mut().flush()
}

/// Runs a command with no Docker variables but these. `dir` is Docker's config folder, and is first on the path.
fn isolated(mut command: Command, dir: &TestDir, variables: &[(&str, &str)]) -> CommandOutput {
    for name in ["DOCKER_HOST", "DOCKER_CONTEXT", "DOCKER_TLS", "DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH"] {
        command.env_remove(name);
    }
    let path = format!("{}:{}", dir.folder.path().display(), std::env::var("PATH").unwrap());
    CommandOutput::of(
        command.env("DOCKER_CONFIG", dir.folder.path()).env("PATH", path).envs(variables.iter().copied()),
    )
}

fn doctor(dir: &TestDir, variables: &[(&str, &str)]) -> CommandOutput {
    let mut command = tickline();
    command.arg("doctor");
    isolated(command, dir, variables)
}

#[track_caller]
fn assert_both_backends_reach_the_mock(dir: &TestDir, variables: &[(&str, &str)]) {
    doctor(dir, variables).expect(0, "docker ok Docker 1.0 on mock swarm ok a Swarm of 7");
}

fn add_context(dir: &TestDir, id: &str, name: &str, host: &str, skips_verification: bool) {
    std::fs::create_dir_all(dir.folder.path().join("contexts/meta").join(id)).unwrap();
    let context = json!({ "Name": name, "Endpoints": { "docker": { "Host": host, "SkipTLSVerify": skips_verification } } });
    dir.write(&format!("contexts/meta/{id}/meta.json"), &context.to_string());
}

#[test]
fn any_value_of_docker_tls_verify_means_tls() {
    let dir = TestDir::of_text("");
    let engine = MockEngine::with_tls(dir.folder.path());
    let plain = MockEngine::start(None);
    for value in ["1", "true", "0"] {
        assert_both_backends_reach_the_mock(
            &dir,
            &[("DOCKER_HOST", &engine.host), ("DOCKER_TLS_VERIFY", value)],
        );
        doctor(&dir, &[("DOCKER_HOST", &plain.host), ("DOCKER_TLS_VERIFY", value)]).expect(0, "with TLS");
    }
    assert!(plain.requests.lock().unwrap().is_empty());
    assert_both_backends_reach_the_mock(&dir, &[("DOCKER_HOST", &plain.host), ("DOCKER_TLS_VERIFY", "")]);
}

#[test]
fn an_engine_that_the_authority_does_not_vouch_for_is_refused_unless_verification_is_off() {
    let dir = TestDir::of_text("");
    let ours = dir.folder.path().join("ours");
    let engine = MockEngine::with_tls(&ours);
    MockEngine::with_tls(dir.folder.path());
    std::fs::copy(dir.folder.path().join("ca.pem"), ours.join("ca.pem")).unwrap();
    let with = |switch| {
        [("DOCKER_HOST", &*engine.host), ("DOCKER_CERT_PATH", ours.to_str().unwrap()), (switch, "1")]
    };
    doctor(&dir, &with("DOCKER_TLS_VERIFY")).expect(0, "invalid peer certificate");
    assert!(engine.requests.lock().unwrap().is_empty());
    assert_both_backends_reach_the_mock(&dir, &with("DOCKER_TLS"));
    std::fs::remove_file(ours.join("ca.pem")).unwrap();
    doctor(&dir, &with("DOCKER_TLS_VERIFY")).expect(0, "ca.pem");
}

#[test]
fn a_context_brings_its_own_certificates_and_docker_host_overrides_it() {
    let dir = TestDir::of_text("");
    let certificates = dir.folder.path().join("contexts/tls/1/docker");
    let secure = MockEngine::with_tls(&certificates);
    let plain = MockEngine::start(None);
    add_context(&dir, "1", "secure", &secure.host, false);
    add_context(&dir, "2", "plain", &plain.host, false);
    dir.write("config.json", r#"{"currentContext": "secure"}"#);
    let counts = || [&secure, &plain].map(|engine| engine.requests.lock().unwrap().len());
    assert_both_backends_reach_the_mock(&dir, &[]);
    assert_eq!(counts(), [2, 0]);
    assert_both_backends_reach_the_mock(&dir, &[("DOCKER_CONTEXT", "plain"), ("DOCKER_TLS_VERIFY", "1")]);
    assert_both_backends_reach_the_mock(&dir, &[("DOCKER_CONTEXT", "secure"), ("DOCKER_HOST", &plain.host)]);
    assert_eq!(counts(), [2, 4]);
    doctor(&dir, &[("DOCKER_CONTEXT", "gone")]).expect(0, "there is no Docker context \"gone\"");

    std::fs::remove_file(certificates.join("ca.pem")).unwrap();
    doctor(&dir, &[]).expect(0, "invalid peer certificate");
    add_context(&dir, "1", "secure", &secure.host, true);
    assert_both_backends_reach_the_mock(&dir, &[]);
}

#[test]
fn an_ssh_host_is_reached_with_the_users_own_ssh() {
    let dir = TestDir::of_text("");
    dir.write("response", &response("GET /info"));
    let serve = r#"cd "$DOCKER_CONFIG"; echo "$@" >arguments; read -r request; cat response"#;
    dir.write_script("ssh", &format!("#!/bin/sh\n{serve}"));
    let variables = [("DOCKER_HOST", "ssh://me@engine.invalid:2222/run/my%20engine.sock")];
    assert_both_backends_reach_the_mock(&dir, &variables);
    assert_eq!(
        std::fs::read_to_string(dir.folder.path().join("arguments")).unwrap().trim(),
        "-o ConnectTimeout=30 -T -l me -p 2222 -- engine.invalid docker --host 'unix:///run/my engine.sock' system dial-stdio"
    );
    dir.write_script("ssh", "#!/bin/sh\necho 'Permission denied (publickey).' >&2; exit 255");
    doctor(&dir, &variables).expect(0, "Permission denied (publickey)");
}

#[test]
fn a_credential_helper_is_asked_for_docker_hub_however_the_image_names_it() {
    let dir = TestDir::of_text("workload.kind = 'kv'");
    dir.write(
        "config.json",
        r#"{"credsStore": "mock", "auths": {"https://index.docker.io/v1/": {"auth": "b2xkOm9sZA=="}}}"#,
    );
    dir.write_script(
        "docker-credential-mock",
        r#"#!/bin/sh
echo "{\"Username\": \"me\", \"Secret\": \"for $(cat)\"}""#,
    );
    let hub = "https://index.docker.io/v1/";
    for (image, server) in
        [("docker.io/me/app", hub), ("me/app", hub), ("registry.invalid/app", "registry.invalid")]
    {
        for backend in ["docker", "swarm"] {
            let engine = MockEngine::start(None);
            let cluster = format!("cluster={{backend='{backend}', image='{image}'}}");
            isolated(dir.command(&[&cluster]), &dir, &[("DOCKER_HOST", &engine.host)])
                .expect(3, "this is a mock");
            std::fs::remove_dir_all(dir.out()).unwrap();
            let requests = engine.requests.lock().unwrap().concat();
            let header = requests.lines().find_map(|line| line.strip_prefix("x-registry-auth: ")).unwrap();
            let header = header.replace('+', "-").replace('/', "_");
            let login: serde_json::Value =
                serde_json::from_slice(&URL_SAFE_PAD_INDIFFERENT.decode(header).unwrap()).unwrap();
            assert_eq!(login["password"], format!("for {server}"));
        }
    }
}

#[test]
fn a_whole_run_goes_through_ssh() {
    if has_backend("docker") {
        let dir = TestDir::of_text(
            "duration = '200ms'\nworkload.kind = 'kv'\ncluster = { nodes = 2, backend = 'docker' }",
        );
        let own_host = std::env::var("DOCKER_HOST").unwrap_or_default();
        dir.write_script(
            "ssh",
            &format!("#!/bin/sh\nDOCKER_HOST='{own_host}' exec docker system dial-stdio"),
        );
        let mut command = dir.command(&[]);
        let path = format!("{}:{}", dir.folder.path().display(), std::env::var("PATH").unwrap());
        CommandOutput::of(command.env("PATH", path).env("DOCKER_HOST", "ssh://engine.invalid"))
            .expect(0, "PASS");
    }
}
