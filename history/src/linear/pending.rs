//! The calls and returns that the search has not yet put in order.

use super::step::Step;

/// The call or the return of the step with this index.
#[derive(Clone, Copy)]
pub(super) enum Endpoint {
    Call(usize),
    Return(usize),
}

/// A circular, doubly linked list of endpoints in order of time, from which steps can be lifted and put back.
///
/// Step K's call is entry 2K, and its return is entry 2K + 1. The last entry is both the head and the end.
pub(super) struct PendingList {
    next: Vec<usize>,
    previous: Vec<usize>,
    head: usize,
}

impl PendingList {
    pub(super) fn new(steps: &[Step]) -> Self {
        let mut by_time = Vec::with_capacity(2 * steps.len());
        for (index, step) in steps.iter().enumerate() {
            by_time.push((step.called, 2 * index));
            if let Some(returned) = step.returned {
                by_time.push((returned, 2 * index + 1));
            }
        }
        // At one time, calls come before returns, so steps whose times touch are concurrent.
        by_time.sort_unstable_by_key(|&(time, entry)| (time, entry % 2, entry));
        let head = 2 * steps.len();
        // An entry that is in no list points at itself, so lifting it does nothing.
        let mut list = Self { next: (0..=head).collect(), previous: (0..=head).collect(), head };
        let mut last = head;
        for (_, entry) in by_time {
            list.link(last, entry);
            last = entry;
        }
        list.link(last, head);
        list
    }

    fn link(&mut self, before: usize, after: usize) {
        self.next[before] = after;
        self.previous[after] = before;
    }

    /// Takes a step's call and return out of the list. They keep their own links, for `put_back`.
    pub(super) fn lift(&mut self, step: usize) {
        for entry in [2 * step, 2 * step + 1] {
            self.link(self.previous[entry], self.next[entry]);
        }
    }

    /// Undoes `lift`. Steps must be put back in the reverse of the order in which they were lifted.
    pub(super) fn put_back(&mut self, step: usize) {
        for entry in [2 * step + 1, 2 * step] {
            let before = self.previous[entry];
            let after = self.next[entry];
            self.next[before] = entry;
            self.previous[after] = entry;
        }
    }

    pub(super) fn endpoints(&self) -> impl Iterator<Item = Endpoint> {
        std::iter::successors(Some(self.next[self.head]), |entry| Some(self.next[*entry]))
            .take_while(|entry| *entry != self.head)
            .map(|entry| if entry % 2 == 0 { Endpoint::Call(entry / 2) } else { Endpoint::Return(entry / 2) })
    }
}
