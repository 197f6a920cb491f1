//! The labels under which messages appear in the history.

/// What a message is for, as the history shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Label {
    /// The message asks for a resource.
    Request,
    /// The message acknowledges a request.
    Ack,
    /// The message gives up a resource.
    Release,
    /// The central scheduler grants a request.
    Grant,
    /// The message tells another node to request a resource too.
    Friend,
    /// The message carries commands for the replicated state machine.
    Commands,
    /// The message carries no commands, only a timestamp that lets other replicas apply theirs.
    Answer,
    /// The message carries this many tokens.
    Transfer(u32),
    /// The message confirms that a transfer arrived.
    Receipt,
    /// The message hands jobs to another node.
    Work,
    /// The message is a snapshot's marker.
    Marker,
    /// The message carries one process's part of a snapshot to the process that started it.
    Report,
}

/// A message that can say what it is for.
pub trait Labelled {
    /// Returns the label under which the history shows this message.
    fn label(&self) -> Label;
}
