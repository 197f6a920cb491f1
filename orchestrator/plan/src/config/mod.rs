//! A config as it is written. An `Option` is a key whose default depends on others; planning fills it in.

mod built_in_keys;
mod document;
mod either;
mod explain;
mod fault;
mod keyword;
mod link_keys;
mod network;
mod overrides;
mod problems;
mod tables;
pub(crate) mod text;
pub(crate) mod values;
mod workload;

pub(crate) use built_in_keys::{BuiltInKind, keys as workload_keys};
pub(crate) use document::read;
pub(crate) use either::Either;
pub use fault::FaultKind;
pub(crate) use fault::FaultTable;
pub use keyword::find_keyword;
pub(crate) use keyword::{closest, suggest};
pub(crate) use link_keys::{HasLinkKeys, LinkKeys, LossModel};
pub(crate) use network::RoundTrips;
pub(crate) use problems::Problems;
pub use problems::{ConfigError, Problem};
pub use tables::config_schema;
pub(crate) use tables::{ClocksTable, Config, FORMAT, NodeTable, given_keys};
pub(crate) use workload::{WorkloadKind, WorkloadTable};
