//! Finding the address of an engine, by the same rules as the `docker` command.

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

use serde_json::Value;
use url::Url;

use crate::Error;

const DEFAULT_SOCKET: &str = "/var/run/docker.sock";
const PLAIN_PORT: u16 = 2375;
const TLS_PORT: u16 = 2376;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    Unix(PathBuf),
    Tcp { host: String, port: u16, tls: Option<Tls> },
    Ssh(Ssh),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Tls {
    /// This folder may hold `ca.pem`, `cert.pem` and `key.pem`.
    pub(crate) folder: PathBuf,
    pub(crate) trust: Trust,
}

/// Which certificates are accepted from the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trust {
    /// The certificate must be signed by the authority in `ca.pem`.
    Authority,
    /// The certificate must be signed by an authority that the operating system trusts.
    System,
    /// Any certificate is accepted.
    Anyone,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Ssh {
    pub(crate) user: Option<String>,
    pub(crate) host: String,
    pub(crate) port: Option<u16>,
    /// The engine's socket on that host, if it is not the default.
    pub(crate) socket: Option<String>,
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
            Self::Tcp { host, port, tls: None } => write!(f, "tcp://{host}:{port}"),
            Self::Tcp { host, port, tls: Some(_) } => write!(f, "tcp://{host}:{port} with TLS"),
            Self::Ssh(ssh) => write!(f, "ssh://{}", ssh.host),
        }
    }
}

/// The environment variables and the default socket, which tests replace. With some files, they decide the endpoint.
pub(crate) struct Environment<'a> {
    variables: &'a dyn Fn(&str) -> Option<String>,
    default_socket: &'a Path,
}

impl Environment<'_> {
    pub(crate) fn from_process() -> Self {
        Self { variables: &|name| std::env::var(name).ok(), default_socket: Path::new(DEFAULT_SOCKET) }
    }

    /// An empty variable counts as unset.
    fn variable(&self, name: &str) -> Option<String> {
        (self.variables)(name).filter(|value| !value.is_empty())
    }

    fn home(&self) -> PathBuf {
        self.variable("HOME").map(PathBuf::from).or_else(std::env::home_dir).unwrap_or_default()
    }

    fn config_folder(&self) -> PathBuf {
        self.variable("DOCKER_CONFIG").map_or_else(|| self.home().join(".docker"), PathBuf::from)
    }

    /// Docker's `config.json`, or null if it cannot be read.
    pub(crate) fn config(&self) -> Value {
        read_json(&self.config_folder().join("config.json")).unwrap_or_default()
    }

    /// The endpoint that the `docker` command would use. That is `DOCKER_HOST`, or else the context that
    /// `DOCKER_CONTEXT` or `docker context use` chose, or else the default.
    pub(crate) fn current(&self) -> Result<Endpoint, Error> {
        if let Some(host) = self.variable("DOCKER_HOST") {
            return self.at(&host);
        }
        let context = self
            .variable("DOCKER_CONTEXT")
            .or_else(|| self.config()["currentContext"].as_str().map(String::from));
        if let Some(name) = context
            && !["", "default"].contains(&name.as_str())
        {
            return self.context(&name);
        }
        Ok(match self.tls() {
            Some(tls) => Endpoint::Tcp { host: "localhost".into(), port: TLS_PORT, tls: Some(tls) },
            None => Endpoint::Unix(self.local_socket()),
        })
    }

    /// The endpoint that `docker --host` would use for `host`.
    pub(crate) fn at(&self, host: &str) -> Result<Endpoint, Error> {
        let mut tls = self.tls();
        if tls.is_none() && host.trim().starts_with("https://") {
            tls = Some(self.tls_with(Trust::Authority));
        }
        self.parse(host, tls)
    }

    /// Any value of `DOCKER_TLS_VERIFY` or `DOCKER_TLS` turns TLS on, even `0` or `false`.
    fn tls(&self) -> Option<Tls> {
        if self.variable("DOCKER_TLS_VERIFY").is_some() {
            Some(self.tls_with(Trust::Authority))
        } else if self.variable("DOCKER_TLS").is_some() {
            Some(self.tls_with(Trust::Anyone))
        } else {
            None
        }
    }

    fn tls_with(&self, trust: Trust) -> Tls {
        Tls {
            folder: self.variable("DOCKER_CERT_PATH").map_or_else(|| self.config_folder(), PathBuf::from),
            trust,
        }
    }

    /// The system engine's socket or, if there is none, that of a rootless engine or of Docker Desktop.
    fn local_socket(&self) -> PathBuf {
        let mut candidates = vec![self.default_socket.to_owned()];
        if let Some(runtime) = self.variable("XDG_RUNTIME_DIR").map(PathBuf::from) {
            candidates.push(runtime.join("docker.sock"));
            candidates.push(runtime.join(".docker/run/docker.sock"));
        }
        candidates.push(self.home().join(".docker/run/docker.sock"));
        candidates.push(self.home().join(".docker/desktop/docker.sock"));
        candidates.into_iter().find(|path| path.exists()).unwrap_or_else(|| self.default_socket.into())
    }

    /// The endpoint of a Docker context. A context has its own TLS settings, so the TLS variables do not apply.
    fn context(&self, name: &str) -> Result<Endpoint, Error> {
        let store = self.config_folder().join("contexts");
        let Some((id, context)) = find_context(&store, name) else {
            return Err(Error(format!("there is no Docker context \"{name}\"; see `docker context ls`")));
        };
        let settings = &context["Endpoints"]["docker"];
        let folder = store.join("tls").join(id).join("docker");
        let trust = if settings["SkipTLSVerify"] == true {
            Some(Trust::Anyone)
        } else if folder.join("ca.pem").exists() {
            Some(Trust::Authority)
        } else if folder.join("cert.pem").exists() {
            Some(Trust::System)
        } else {
            None
        };
        let tls = trust.map(|trust| Tls { folder, trust });
        self.parse(settings["Host"].as_str().unwrap_or_default(), tls)
    }

    /// Parses a Docker host, such as `unix:///run/docker.sock` or `example.test:2375`. Only TCP uses `tls`.
    fn parse(&self, text: &str, tls: Option<Tls>) -> Result<Endpoint, Error> {
        let (scheme, address) = text.trim().split_once("://").unwrap_or(("tcp", text.trim()));
        match scheme {
            "unix" if address.is_empty() => Ok(Endpoint::Unix(self.default_socket.into())),
            "unix" => Ok(Endpoint::Unix(address.into())),
            "tcp" | "http" | "https" => parse_tcp(text, address, tls),
            "ssh" => parse_ssh(text, address),
            _ => Err(invalid_host(text, "start it with unix://, tcp:// or ssh://")),
        }
    }

    /// Whether testcontainers would use this endpoint. It finds its engine by itself, and cannot be given another.
    pub(crate) fn suits_testcontainers(&self, endpoint: &Endpoint) -> bool {
        let Endpoint::Unix(path) = endpoint else { return false };
        match (self.variables)("DOCKER_HOST") {
            Some(host) => host.strip_prefix("unix://").is_some_and(|named| Path::new(named) == path),
            None => path == self.default_socket,
        }
    }
}

/// `address` is what follows the scheme in `text`, which is the whole Docker host as errors quote it.
fn parse_tcp(text: &str, address: &str, tls: Option<Tls>) -> Result<Endpoint, Error> {
    let default_host = if address.is_empty() || address.starts_with(':') { "localhost" } else { "" };
    let url = parse_url(text, &format!("{default_host}{address}"))?;
    Ok(Endpoint::Tcp { host: host_name(text, &url)?, port: url.port().unwrap_or(PLAIN_PORT), tls })
}

fn parse_ssh(text: &str, address: &str) -> Result<Endpoint, Error> {
    let url = parse_url(text, address)?;
    if url.password().is_some() {
        return Err(Error("the Docker host has a password, which ssh cannot be given; use a key".into()));
    }
    let decode = |part| percent_encoding::percent_decode_str(part).decode_utf8_lossy().into_owned();
    let user = decode(url.username());
    let path = decode(url.path());
    Ok(Endpoint::Ssh(Ssh {
        user: if user.is_empty() { None } else { Some(user) },
        host: host_name(text, &url)?,
        port: url.port(),
        socket: if path.trim_matches('/').is_empty() { None } else { Some(path) },
    }))
}

fn parse_url(text: &str, address: &str) -> Result<Url, Error> {
    // A scheme that the parser does not know keeps it from dropping port 80 or 443.
    Url::parse(&format!("docker://{address}")).map_err(|error| invalid_host(text, error))
}

fn host_name(text: &str, url: &Url) -> Result<String, Error> {
    match url.host_str() {
        None | Some("") => Err(invalid_host(text, "it has no host")),
        Some(host) => Ok(host.into()),
    }
}

fn invalid_host(text: &str, why: impl fmt::Display) -> Error {
    Error(format!("the Docker host \"{text}\" is invalid: {why}"))
}

/// Looks up a context in Docker's store of contexts. Returns the name of its folder, and its `meta.json`.
fn find_context(store: &Path, name: &str) -> Option<(OsString, Value)> {
    for entry in std::fs::read_dir(store.join("meta")).ok()?.flatten() {
        if let Some(context) = read_json(&entry.path().join("meta.json"))
            && context["Name"] == name
        {
            return Some((entry.file_name(), context));
        }
    }
    None
}

fn read_json(path: &Path) -> Option<Value> {
    serde_json::from_slice(&std::fs::read(path).ok()?).ok()
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixListener;

    use super::*;

    fn current(variables: &[(&str, &str)], default_socket: &Path) -> String {
        let variables =
            |name: &str| variables.iter().find(|pair| pair.0 == name).map(|pair| pair.1.to_owned());
        let found = Environment { variables: &variables, default_socket }.current();
        found.map_or_else(|error| error.to_string(), |endpoint| endpoint.to_string())
    }

    #[test]
    fn a_host_is_read_as_docker_reads_it() {
        let cases = [
            ("example.test:80", "tcp://example.test:80"),
            ("tcp://:5", "tcp://localhost:5"),
            (" tcp://[::1] ", "tcp://[::1]:2375"),
            ("https://example.test:443", "tcp://example.test:443 with TLS"),
            ("unix://", "unix:///default"),
            ("ssh://", "it has no host"),
            ("ssh://me:secret@example.test", "has a password"),
            ("npipe://pipe", "start it with unix://"),
        ];
        for (host, expected) in cases {
            let found = current(&[("DOCKER_HOST", host)], Path::new("/default"));
            assert!(found.contains(expected) && !found.contains("secret"), "{host}: {found}");
        }
    }

    #[test]
    fn the_rootless_socket_is_used_only_where_there_is_no_system_one() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().to_str().unwrap();
        let variables = [("XDG_RUNTIME_DIR", path), ("HOME", path), ("DOCKER_HOST", "")];
        let system = folder.path().join("system.sock");
        let _rootless = UnixListener::bind(folder.path().join("docker.sock")).unwrap();
        assert_eq!(current(&variables, &system), format!("unix://{path}/docker.sock"));
        let _system = UnixListener::bind(&system).unwrap();
        assert_eq!(current(&variables, &system), format!("unix://{path}/system.sock"));
    }
}
