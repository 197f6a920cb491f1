//! `fit` turns the output of `ping` into a profile.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use clap::Args;
use tickline_netem::fit::{Pings, Profile};
use tickline_orchestrator::words::decode_text_lossily;

use crate::exit::{Failure, Status};
use crate::terminal;

/// This holds about a month of pings at one a second.
const MAX_FILE_MB: u64 = 256;

#[derive(Args)]
pub(crate) struct FitArguments {
    /// The saved output of ping, from Linux, BusyBox, macOS or Windows; - is standard input
    file: PathBuf,
}

pub(crate) fn fit(arguments: &FitArguments) -> Result<Status, Failure> {
    let (name, bytes) = if arguments.file == Path::new("-") {
        ("standard input".into(), read_to_limit(io::stdin()))
    } else {
        (arguments.file.display().to_string(), File::open(&arguments.file).and_then(read_to_limit))
    };
    let bytes = bytes.map_err(|error| Failure::bad_input(format_args!("cannot read {name}: {error}")))?;
    // Windows saves ping's words in the console's code page. Only their ASCII matters, so any code page will do.
    let profile = Pings::read(&decode_text_lossily(&bytes))
        .and_then(|pings| Profile::fit(&pings))
        .map_err(|why| Failure::bad_input(format_args!("{name}: {why}")))?;
    terminal::print(&profile.to_string())?;
    for warning in profile.warnings() {
        terminal::warning(warning);
    }
    Ok(Status::Passed)
}

fn read_to_limit(source: impl Read) -> io::Result<Vec<u8>> {
    let max_bytes = MAX_FILE_MB << 20;
    let mut bytes = Vec::new();
    source.take(max_bytes + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > max_bytes {
        return Err(io::Error::other(format!("it is larger than the limit of {MAX_FILE_MB} MB")));
    }
    Ok(bytes)
}
