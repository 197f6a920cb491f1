//! The labels under which messages appear in the history.

/// What a message is for, as the history shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Label {
    Request,
    Ack,
    Release,
    Grant,
    Friend,
    Commands,
    Answer,
    Transfer(u32),
    Receipt,
    Work,
    Marker,
    Report,
}

pub trait Labelled {
    fn label(&self) -> Label;
}
