//! A config as it is written, in typed tables.
//!
//! A key that has no default, or whose default depends on other keys, is an `Option`. Planning fills in the defaults.

mod built_in_keys;
mod document;
mod either;
mod error;
mod explain;
mod fault;
mod keyword;
mod link_keys;
mod network;
mod overrides;
mod problems;
mod tables;
pub(crate) mod text;
mod text_value;
pub(crate) mod values;
mod workload;

pub(crate) use built_in_keys::{BuiltInKind, keys as workload_keys};
pub(crate) use document::read;
pub(crate) use either::Either;
pub use error::{ConfigError, Problem};
pub use fault::FaultKind;
pub(crate) use fault::FaultTable;
pub use keyword::find_keyword;
pub(crate) use keyword::{closest, suggest};
pub(crate) use link_keys::{HasLinkKeys, LinkKeys, LossModel};
pub(crate) use network::{BottleneckTable, RoundTrips};
pub(crate) use problems::Problems;
pub use tables::config_schema;
pub(crate) use tables::{
    ClocksTable, ClusterTable, Config, FORMAT, NodeClockTable, RandomFaultsTable, given_keys,
};
pub(crate) use text_value::TextValue;
pub(crate) use workload::{WorkloadKind, WorkloadTable};
