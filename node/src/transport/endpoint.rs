//! A QUIC endpoint, and how a connection is made.
//!
//! Of each pair, the node with the lower number dials. It may have several attempts going, and picks one by
//! opening a stream on it. The other node uses a connection only once that stream has come.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};
use quinn::congestion::{BbrConfig, CubicConfig, NewRenoConfig};
use quinn::{
    ClientConfig, Connection, EndpointConfig, Incoming, RecvStream, SendStream, ServerConfig, TokioRuntime,
    TransportConfig,
};
use quinn_proto::RandomConnectionIdGenerator;
use ring::hmac;
use tickline_proto::NodeId;
use tokio::task::JoinSet;
use tokio::time::{self, MissedTickBehavior};

use super::tls;
use crate::control::{Congestion, Credentials, TransportSettings};
use crate::error::Error;

const SOCKET_BUFFER_BYTES: usize = 8 << 20;
/// This window is enough for about 600 Mbit/s over a round trip of 100 ms.
const STREAM_WINDOW_BYTES: u32 = 8 << 20;
/// When each message has a stream of its own, this many may be on their way to one peer.
const MAX_MESSAGE_STREAMS: u32 = 1024;
/// Within one idle timeout, a node sends this many keep-alives, or starts this many attempts to dial.
const PROBES_PER_TIMEOUT: u32 = 4;
/// The dialer writes this to open its stream, since QUIC shows a stream to the peer only once it carries data.
const GREETING: [u8; 1] = [1];

/// Why a connection broke. Any error will do, since it is only logged.
pub(crate) type ConnectionError = Box<dyn std::error::Error>;

/// A connection to a peer, and both halves of its one ordered stream.
pub(crate) struct PeerConnection {
    pub(crate) quic: Connection,
    pub(crate) send: SendStream,
    pub(crate) receive: RecvStream,
}

/// Why a node dials, which decides whether its attempts may overlap.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DialReason {
    /// The run is starting. No fault has begun, so a slow handshake means a busy host. One attempt is made at a time,
    /// since more would only overload the node that has to answer them all.
    Start,
    /// A connection was lost, or this node was restarted. QUIC's own retries back off without limit, so fresh attempts
    /// start at a steady pace. The end of an outage is then noticed just as soon, however long it was.
    Outage,
}

/// A node's UDP socket, on which it both dials and accepts connections.
#[derive(Clone)]
pub(crate) struct Endpoint {
    quic: quinn::Endpoint,
    settings: TransportSettings,
}

impl Endpoint {
    pub(crate) fn bind(
        address: SocketAddr,
        credentials: &Credentials,
        settings: TransportSettings,
        ordered: bool,
    ) -> Result<Self, Error> {
        let (server, client) = tls::quic_configs(credentials, settings.log_secrets)
            .map_err(|error| Error::Tls(error.to_string()))?;
        let transport = Arc::new(transport_config(settings, ordered));
        let mut server = ServerConfig::with_crypto(Arc::new(server));
        server.transport_config(transport.clone()).migration(false);
        let mut client = ClientConfig::new(Arc::new(client));
        client.transport_config(transport);

        let socket = UdpSocket::bind(address)?;
        setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER_BYTES).map_err(io::Error::from)?;
        let config = endpoint_config(credentials);
        let mut quic = quinn::Endpoint::new(config, Some(server), socket, Arc::new(TokioRuntime))?;
        quic.set_default_client_config(client);
        Ok(Self { quic, settings })
    }

    pub(crate) fn address(&self) -> io::Result<SocketAddr> {
        self.quic.local_addr()
    }

    /// Connects to a peer, and keeps trying until that succeeds.
    pub(crate) async fn dial(&self, peer: NodeId, address: SocketAddr, reason: DialReason) -> PeerConnection {
        let mut attempts = JoinSet::new();
        let mut pace = time::interval(self.settings.idle_timeout / PROBES_PER_TIMEOUT);
        pace.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                Some(attempt) = attempts.join_next() => {
                    if let Ok(Ok(quic)) = attempt
                        && let Some(connection) = open_stream(quic).await
                    {
                        return connection;
                    }
                }
                _ = pace.tick(), if reason == DialReason::Outage || attempts.is_empty() => {
                    if let Ok(connecting) = self.quic.connect(address, &tls::certificate_name(peer)) {
                        attempts.spawn(connecting);
                    }
                }
            }
        }
    }

    pub(crate) async fn incoming(&self) -> Option<Incoming> {
        self.quic.accept().await
    }

    /// Completes a handshake with one of the nodes that may dial `me`, and waits for that node to open its stream.
    pub(crate) async fn accept(incoming: Incoming, me: NodeId) -> Result<(NodeId, PeerConnection), String> {
        let quic = incoming.await.map_err(|error| error.to_string())?;
        let dialers = (0..me.0).map(NodeId);
        let peer =
            tls::identify(&quic, dialers).ok_or("its certificate names no node that dials this one")?;
        let (send, mut receive) = quic.accept_bi().await.map_err(|error| error.to_string())?;
        let mut greeting = [0; GREETING.len()];
        receive.read_exact(&mut greeting).await.map_err(|error| error.to_string())?;
        Ok((peer, PeerConnection { quic, send, receive }))
    }
}

/// Opens the ordered stream, which tells the peer that the dialer has picked this connection.
async fn open_stream(quic: Connection) -> Option<PeerConnection> {
    let (mut send, receive) = quic.open_bi().await.ok()?;
    send.write_all(&GREETING).await.ok()?;
    Some(PeerConnection { quic, send, receive })
}

fn endpoint_config(credentials: &Credentials) -> EndpointConfig {
    // The key for stateless resets is the same after a restart, so a node can tell its peers at once that their
    // connections are dead.
    let reset_key = hmac::Key::new(hmac::HMAC_SHA256, &credentials.key);
    let mut config = EndpointConfig::new(Arc::new(reset_key));
    config
        .cid_generator(|| Box::new(RandomConnectionIdGenerator::default()))
        .min_reset_interval(Duration::ZERO);
    // Greasing randomizes a bit that is otherwise always set, and Wireshark then does not recognize the packet as QUIC.
    config.grease_quic_bit(false);
    config
}

fn transport_config(settings: TransportSettings, ordered: bool) -> TransportConfig {
    let mut config = TransportConfig::default();
    let window = settings.initial_window.into();
    let message_streams = if ordered { 0 } else { MAX_MESSAGE_STREAMS };
    config
        .max_concurrent_bidi_streams(1u32.into())
        .max_concurrent_uni_streams(message_streams.into())
        .stream_receive_window(STREAM_WINDOW_BYTES.into())
        .datagram_send_buffer_size(STREAM_WINDOW_BYTES as usize)
        .datagram_receive_buffer_size(Some(STREAM_WINDOW_BYTES as usize))
        .send_window(STREAM_WINDOW_BYTES.into())
        .max_idle_timeout(settings.idle_timeout.try_into().ok())
        .keep_alive_interval(Some(settings.idle_timeout / PROBES_PER_TIMEOUT))
        .initial_rtt(settings.round_trip)
        .packet_threshold(settings.reorder_threshold)
        .congestion_controller_factory(match settings.congestion {
            Congestion::Cubic => Arc::new(CubicConfig::default().initial_window(window).clone()),
            Congestion::NewReno => Arc::new(NewRenoConfig::default().initial_window(window).clone()),
            Congestion::Bbr => Arc::new(BbrConfig::default().initial_window(window).clone()),
        });
    config
}

#[cfg(test)]
mod tests {
    use quinn::crypto::rustls::QuicClientConfig;

    use super::*;

    fn endpoint(credentials: &Credentials) -> Endpoint {
        let round_trip = Duration::from_millis(20);
        let idle_timeout = Duration::from_secs(12);
        let settings = TransportSettings {
            congestion: Congestion::Cubic,
            reorder_threshold: 3,
            initial_window: 12_000,
            round_trip,
            idle_timeout,
            log_secrets: false,
        };
        Endpoint::bind(([127, 0, 0, 1], 0).into(), credentials, settings, true).unwrap()
    }

    /// Accepts one connection as n1, and returns the node that dialed it.
    async fn accept_as_n1(server: &Endpoint) -> Result<NodeId, String> {
        let incoming = server.incoming().await.unwrap();
        let (peer, _) = Endpoint::accept(incoming, NodeId(1)).await?;
        Ok(peer)
    }

    /// Dials n1 with the `caller`'s credentials, asking for node `callee`. Returns who n1 takes the caller to be.
    async fn call(n1: &Credentials, caller: &Credentials, callee: u16) -> Result<NodeId, String> {
        let server = endpoint(n1);
        let client = endpoint(caller);
        let name = tls::certificate_name(NodeId(callee));
        let connecting = client.quic.connect(server.address().unwrap(), &name).unwrap();
        let calling = async { open_stream(connecting.await.ok()?).await };
        let (_, accepted) = tokio::join!(calling, accept_as_n1(&server));
        accepted
    }

    #[tokio::test]
    async fn attempts_to_dial_overlap_only_after_an_outage() {
        let ours = tls::issue_credentials(2).unwrap();
        let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
        let address = silent.local_addr().unwrap();
        let starting = endpoint(&ours[0]);
        let cut_off = endpoint(&ours[0]);
        let second_attempt = async {
            while cut_off.quic.open_connections() < 2 {
                time::sleep(Duration::from_millis(5)).await;
            }
        };
        tokio::select! {
            biased;
            _ = starting.dial(NodeId(1), address, DialReason::Start) => panic!("nobody answers"),
            _ = cut_off.dial(NodeId(1), address, DialReason::Outage) => panic!("nobody answers"),
            waited = time::timeout(cut_off.settings.idle_timeout, second_attempt) => {
                waited.unwrap();
                assert_eq!(starting.quic.open_connections(), 1);
            }
        }
    }

    #[tokio::test]
    async fn a_caller_with_no_certificate_is_refused() {
        let ours = tls::issue_credentials(2).unwrap();
        let server = endpoint(&ours[1]);
        let client = endpoint(&ours[0]);
        let (_, mut anonymous) = tls::mutual_tls(&ours[0]).unwrap();
        let mut roots = rustls::RootCertStore::empty();
        roots.add(ours[0].authority.clone().into()).unwrap();
        let plain = rustls::ClientConfig::builder_with_provider(anonymous.crypto_provider().clone());
        let plain = plain
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        anonymous.client_auth_cert_resolver = plain.client_auth_cert_resolver;
        let config = ClientConfig::new(Arc::new(QuicClientConfig::try_from(anonymous).unwrap()));
        let name = tls::certificate_name(NodeId(1));
        let connecting = client.quic.connect_with(config, server.address().unwrap(), &name).unwrap();
        let (_, accepted) = tokio::join!(connecting, accept_as_n1(&server));
        assert!(accepted.unwrap_err().contains("no certificates"));
    }

    #[tokio::test]
    async fn only_the_right_certificates_of_this_run_are_accepted() {
        let ours = tls::issue_credentials(3).unwrap();
        let theirs = tls::issue_credentials(3).unwrap();
        assert_eq!(call(&ours[1], &ours[0], 1).await, Ok(NodeId(0)));

        let trusting = |credentials: &Credentials| Credentials {
            authority: ours[0].authority.clone(),
            ..credentials.clone()
        };
        assert!(
            call(&ours[1], &trusting(&theirs[0]), 1).await.unwrap_err().contains("invalid peer certificate")
        );
        assert!(
            call(&trusting(&theirs[1]), &ours[0], 1).await.unwrap_err().contains("invalid peer certificate")
        );
        assert!(call(&ours[1], &ours[0], 2).await.unwrap_err().contains("not valid for name"));
        assert!(call(&ours[1], &ours[2], 1).await.unwrap_err().contains("names no node"));
    }
}
