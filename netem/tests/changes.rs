//! Links that are given new conditions while they are in use.

use std::net::UdpSocket;
use std::time::Duration;

use nix::time::ClockId;
use tickline_netem::{Conditions, Link, Mesh, MeshOptions, Packet, Phase, Switch, tc};

const MS: u64 = 1_000_000;

fn phase(from_ns: u64, line: &str) -> Phase {
    let mut conditions = Conditions::default();
    tc::apply(line, &mut conditions).unwrap();
    Phase { from_ns, conditions }
}

fn cut(from_ns: u64) -> Phase {
    let mut conditions = Conditions::default();
    conditions.cut = true;
    Phase { from_ns, conditions }
}

#[test]
fn a_change_that_comes_in_time_gives_the_same_fates_as_one_that_was_planned() {
    let phases = [phase(0, "delay 5ms 2ms loss 10%"), phase(40 * MS, "delay 20ms rate 1mbit"), cut(70 * MS)];
    let mut planned = Link::new(3, 0, phases.to_vec());
    let mut changed = Link::new(3, 0, phases[..1].to_vec());
    for ms in 0..100 {
        match ms {
            39 => changed.set_phases(phases[..2].to_vec()),
            70 => changed.set_phases(phases.to_vec()),
            _ => {}
        }
        let packet = Packet { bytes: 1000, ecn_capable: false };
        assert_eq!(changed.admit(ms * MS, packet), planned.admit(ms * MS, packet), "at {ms} ms");
    }
}

#[test]
fn a_message_on_its_way_keeps_its_fate_and_its_phase() {
    let slow = phase(0, "delay 50ms");
    let mut switch = Switch::new(2, |_, _| Link::new(1, 0, vec![slow.clone()]), None).unwrap();
    assert!(switch.handle_up(1, 0).is_empty());
    let early = switch.handle_send(0, 1, MS, 2, &"{}").remove(0);
    switch.set_phases(vec![(1, vec![slow.clone(), cut(10 * MS)]), (99, vec![cut(0)]), (2, Vec::new())]);
    assert!(switch.handle_send(0, 1, 10 * MS, 2, &"{}").is_empty());
    switch.handle_receipt(1, early.ticket, early.due_ns);
    let counted: Vec<_> =
        switch.finish().links[1].iter().map(|phase| (phase.delivered, phase.partitioned)).collect();
    assert_eq!((early.due_ns, counted), (51 * MS, vec![(1, 0), (0, 1)]));
}

#[test]
fn a_running_shim_cuts_and_heals_a_link_when_told() {
    let monotonic_ns = || Duration::from(ClockId::CLOCK_MONOTONIC.now().unwrap()).as_nanos() as u64;
    let mesh = Mesh::start(3, |_, _| Link::new(1, 0, Vec::new()), &MeshOptions::default()).unwrap();
    let members = [0, 1, 2].map(|member| {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        mesh.locate(member, socket.local_addr().unwrap());
        socket
    });
    let epoch_ns = monotonic_ns();
    mesh.begin(epoch_ns);
    let send = |from: usize, byte: u8| members[from].send_to(&[byte], mesh.stand_ins()[1]).unwrap();
    let receive = || {
        let mut byte = [0];
        members[1].recv(&mut byte).unwrap();
        byte[0]
    };
    send(0, 1);
    assert_eq!(receive(), 1);

    let mut phases = vec![phase(0, "delay 0ms"), cut(monotonic_ns() - epoch_ns)];
    mesh.set_phases(vec![(1, phases.clone())]);
    send(0, 2);
    // The stand-in reads in order, so once the third member's packet is through, the one before has met its fate.
    send(2, 3);
    assert_eq!(receive(), 3);

    phases.push(phase(monotonic_ns() - epoch_ns, "delay 0ms"));
    mesh.set_phases(vec![(1, phases)]);
    send(0, 4);
    assert_eq!(receive(), 4);
    let counted: Vec<_> =
        mesh.stop().unwrap().links[1].iter().map(|phase| (phase.delivered, phase.partitioned)).collect();
    assert_eq!(counted, [(1, 0), (0, 1), (1, 0)]);
}
