//! `set` changes the network of a running `exec` or `netem`.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use tickline_standalone::{CONTROL_VARIABLE, Change, send_change};

use super::arguments::NetworkArguments;
use crate::exit::{Failure, Status};
use crate::terminal;

const OTHER_CHANGES: [&str; 4] = ["profile", "tc", "return_profile", "config"];

#[derive(Args)]
#[command(group(ArgGroup::new("network").required(true).multiple(true)), group(ArgGroup::new("action")))]
pub(crate) struct SetArguments {
    /// The control socket of the network to change [default: $TICKLINE_CONTROL, which `exec` sets]
    #[arg(long, value_name = "PATH")]
    control: Option<PathBuf>,
    #[command(flatten)]
    network: NetworkArguments,
    /// Drop every packet, until --heal
    #[arg(long, groups = ["network", "action"], conflicts_with_all = OTHER_CHANGES)]
    cut: bool,
    /// Let packets pass again, under the conditions that the link has
    #[arg(long, groups = ["network", "action"], conflicts_with_all = OTHER_CHANGES)]
    heal: bool,
    /// Reset every open TCP connection, at both of its ends
    #[arg(long, groups = ["network", "action"], conflicts_with_all = OTHER_CHANGES)]
    reset: bool,
}

pub(crate) fn set(arguments: &SetArguments) -> Result<Status, Failure> {
    let from_environment =
        || std::env::var_os(CONTROL_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from);
    let Some(control) = arguments.control.clone().or_else(from_environment) else {
        return Err(Failure::bad_input(
            "there is no network to change; run this under `tickline exec`, or give the --control of a `tickline netem`",
        ));
    };
    let change = if arguments.cut {
        Change::Cut
    } else if arguments.heal {
        Change::Heal
    } else if arguments.reset {
        Change::Reset
    } else {
        Change::Network(arguments.network.source())
    };
    for remark in send_change(&control, change)? {
        terminal::note(&remark);
    }
    Ok(Status::Passed)
}
