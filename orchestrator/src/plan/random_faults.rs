//! A seeded schedule, written out as plain faults.

use std::time::Duration;

use tickline_proto::Dice;

use super::DAY;
use super::faults::MOST_FAULTS;
use crate::config::values::{FaultKind, Node, Percent, Shift, Time};
use crate::config::{Config, Either, Fault, Problems};

/// Replaces `[random_faults]` with one fault in each equal part of the load, so that none overlap.
pub(super) fn expand(config: &mut Config, nodes: u16, seed: u64, problems: &mut Problems) {
    let Some(settings) = config.random_faults.take() else { return };
    let count = u64::from(problems.count("random_faults.count", settings.count, 1..=MOST_FAULTS));
    let ms = |time: Duration| time.as_millis() as u64;
    let shortest = problems.time("random_faults.shortest", settings.shortest, Time::ms(1)..=DAY);
    let longest = problems.time("random_faults.longest", settings.longest, Time(shortest)..=DAY);
    let part_ms = ms(config.duration.0) / count;
    if part_ms < ms(shortest) && problems.is_sound("duration") {
        let message = format!(
            "{count} faults of {} do not fit in {}; lower it, or raise `duration`",
            settings.shortest, config.duration
        );
        problems.refuse("random_faults.count", message);
    }
    let on_links = |kind: &FaultKind| matches!(kind, FaultKind::Partition | FaultKind::Network);
    let kinds: Vec<_> = settings.kinds.into_iter().filter(|kind| nodes > 1 || !on_links(kind)).collect();
    if kinds.is_empty() {
        problems.refuse("random_faults.kinds", "it names no fault that this cluster can have");
    }
    if !problems.is_empty() {
        return;
    }
    // Their pauses and kills are the user's to time.
    let is_busy = |node: &Node| {
        config.fault.iter().any(|fault| {
            fault.node == Some(*node) && matches!(fault.kind, Some(FaultKind::Pause | FaultKind::Kill))
        })
    };
    let free: Vec<Node> = (0..nodes).map(Node).filter(|node| !is_busy(node)).collect();
    if free.is_empty() {
        return problems.refuse("random_faults", "every node has a pause or a kill already; leave one free");
    }
    let mut dice = Dice::new(seed, "faults", 0);
    for part in 0..count {
        let lasts_ms = ms(shortest) + dice.below(ms(longest).min(part_ms) - ms(shortest) + 1);
        let at_ms = part * part_ms + dice.below(part_ms - lasts_ms + 1);
        let (kind, node) = (pick(&mut dice, &kinds), pick(&mut dice, &free));
        let fault = Fault {
            at: Some(Time::ms(at_ms)),
            lasts: Some(Time::ms(lasts_ms)),
            kind: Some(kind),
            ..draw(kind, node, nodes, &mut dice)
        };
        config.fault.push(fault);
    }
}

fn pick<T: Copy>(dice: &mut Dice, from: &[T]) -> T {
    from[dice.below(from.len() as u64) as usize]
}

fn draw(kind: FaultKind, node: Node, nodes: u16, dice: &mut Dice) -> Fault {
    let of_node = Fault { node: Some(node), ..Fault::default() };
    match kind {
        FaultKind::Pause | FaultKind::Kill | FaultKind::Forge => of_node,
        FaultKind::ClockJump => Fault {
            by: Some(Shift(pick(dice, &[-1, 1]) * (1 + dice.below(500) as i64) * 1_000_000)),
            ..of_node
        },
        FaultKind::Network => {
            let loss = format!("{}%", 5 + dice.below(26)).parse().ok();
            Fault { loss: loss.map(|share| Either::Text(Percent(share))), ..of_node }
        }
        FaultKind::Partition => {
            let mut shuffled: Vec<Node> = (0..nodes).map(Node).collect();
            (1..shuffled.len()).for_each(|last| shuffled.swap(last, dice.below(last as u64 + 1) as usize));
            let split = 1 + dice.below(u64::from(nodes) - 1) as usize;
            let shape = dice.below(3);
            // A bridge belongs to both groups.
            let bridge = usize::from(shape == 0 && split > 1);
            let mut groups = vec![shuffled[..split].to_vec(), shuffled[split - bridge..].to_vec()];
            groups.iter_mut().for_each(|group| group.sort_unstable_by_key(|node| node.0));
            Fault { groups: Some(groups), one_way: (shape == 1).then_some(true), ..Fault::default() }
        }
    }
}
