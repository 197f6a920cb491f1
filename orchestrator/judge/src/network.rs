//! Summarizes the network: the shim, the links, QUIC's connections and the machines.

use tickline_netem::{Audit, Conditions, Counters};
use tickline_store::{MachineRecord, Record};

use crate::evidence::Evidence;
use crate::summary::{Connection, Figures, Link, Machine, Phase, Shim};
use crate::traffic::Traffic;

/// The cache is searched in order, so it must stay short even when every link is different.
const MAX_CACHED_CONDITIONS: usize = 64;

pub(crate) fn shim(audit: &Audit) -> Shim {
    let Audit { lateness_ns, socket_overflow, strays, .. } = *audit;
    Shim { lateness_ns, dropped: audit.total().shim_dropped, socket_overflow, strays }
}

/// Returns what was asked of each link, beside what it did. The list is empty if there was no shim.
pub(crate) fn links(evidence: &Evidence, traffic: Option<&Traffic>) -> Vec<Link> {
    if evidence.record.audit.is_none() {
        return Vec::new();
    }
    let network = &evidence.network;
    let mut cache = FiguresCache::default();
    let mut links = Vec::new();
    for (from, to) in network.links() {
        links.push(Link {
            from: format!("n{from}"),
            to: format!("n{to}"),
            counters: evidence.counters(from, to).iter().sum(),
            messages: traffic.map(|traffic| traffic.summarize(network.index(from, to))),
            phases: phases(evidence, from, to, &mut cache),
        });
    }
    links
}

fn phases<'a>(evidence: &'a Evidence, from: u16, to: u16, cache: &mut FiguresCache<'a>) -> Vec<Phase> {
    let ended_ns = evidence.ended_ns;
    let planned = evidence.network.phases(from, to);
    let mut phases = Vec::new();
    for (index, (phase, counters)) in planned.iter().zip(evidence.counters(from, to)).enumerate() {
        let until_ns = planned.get(index + 1).map_or(ended_ns, |next| next.from_ns.min(ended_ns));
        let length_ns = until_ns.saturating_sub(phase.from_ns);
        phases.push(Phase {
            from_ns: phase.from_ns,
            packets: counters.packets,
            asked: cache.asked_figures(&phase.conditions),
            measured: measured_figures(counters, length_ns),
        });
    }
    phases
}

/// Remembers the figures of some conditions. Most links are alike, and the mean and deviation of a delay's
/// distribution take a while to calculate.
#[derive(Default)]
struct FiguresCache<'a> {
    known: Vec<(&'a Conditions, Figures)>,
}

impl<'a> FiguresCache<'a> {
    fn asked_figures(&mut self, conditions: &'a Conditions) -> Figures {
        if let Some((_, figures)) = self.known.iter().find(|(known, _)| *known == conditions) {
            return *figures;
        }
        let figures = asked_figures(conditions);
        if self.known.len() < MAX_CACHED_CONDITIONS {
            self.known.push((conditions, figures));
        }
        figures
    }
}

fn asked_figures(conditions: &Conditions) -> Figures {
    let (mean, deviation) = conditions.delay_moments();
    let trace_rate = conditions.trace.as_ref().map(|trace| trace.mean_bits_per_second());
    let shared_rates =
        [conditions.uplink, conditions.downlink].into_iter().flatten().map(|shared| shared.rate);
    Figures {
        delay_mean_ns: mean.as_nanos() as u64,
        delay_deviation_ns: deviation.as_nanos() as u64,
        loss: if conditions.cut { 1.0 } else { conditions.loss.mean() },
        reorder: conditions.reorder_share(),
        duplicate: conditions.duplicate.fraction(),
        corrupt: conditions.corrupt.fraction(),
        bits_per_second: shared_rates.chain(conditions.rate.or(trace_rate)).min(),
    }
}

/// Returns the figures of a phase that lasted `length_ns`, or `None` if no packet entered the link in that time.
fn measured_figures(counters: &Counters, length_ns: u64) -> Option<Figures> {
    if counters.packets == 0 {
        return None;
    }
    let ratio = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
    let offered = counters.packets.saturating_add(counters.duplicated);
    let lost = counters.lost.saturating_add(counters.partitioned);
    let admitted = counters.delivered.saturating_add(counters.queued);
    Some(Figures {
        delay_mean_ns: counters.delay_mean_ns as u64,
        delay_deviation_ns: counters.delay_variance_ns2.sqrt() as u64,
        loss: ratio(lost, offered),
        reorder: ratio(counters.skipped_delay, admitted),
        duplicate: ratio(counters.duplicated, counters.packets),
        corrupt: ratio(counters.corrupted, admitted),
        bits_per_second: Some((ratio(counters.delivered_bytes, length_ns) * 8e9) as u64),
    })
}

pub(crate) fn connections(record: &Record) -> Vec<Connection> {
    let mut connections = Vec::new();
    for (node, peers) in record.connections.iter().enumerate() {
        for figures in peers {
            connections.push(Connection {
                from: format!("n{node}"),
                to: format!("n{}", figures.peer),
                connections: figures.connections,
                rtt_ns: figures.rtt_ns,
                min_rtt_ns: figures.min_rtt_ns,
                congestion_window: figures.congestion_window,
                congestion_events: figures.congestion_events,
                sent_packets: figures.sent_packets,
                lost_packets: figures.lost_packets,
                mtu: figures.mtu,
            });
        }
    }
    connections
}

pub(crate) fn machines(record: &Record) -> Vec<Machine> {
    record.machines.iter().map(machine).collect()
}

fn machine(record: &MachineRecord) -> Machine {
    let MachineRecord { name, nodes, offset_ns, error_ns, round_trips_ns } = record.clone();
    Machine { name, nodes, offset_ns, error_ns, round_trips_ns }
}
