//! What helps someone get started: `init`, `schema` and `completions`.

use std::io::Write;
use std::path::Path;

use clap::Args;
use clap_complete::Shell;
use include_dir::{Dir, File, include_dir};

use crate::exit::{Failure, Status};
use crate::terminal;

static CONFIGS: Dir = include_dir!("$CARGO_MANIFEST_DIR/configs");

#[derive(Args)]
pub(crate) struct InitArguments {
    /// Write this example to EXAMPLE.toml; leave it out to list the examples
    example: Option<String>,
}

#[derive(Args)]
pub(crate) struct CompletionsArguments {
    /// Print the script for this shell
    #[arg(ignore_case = true)]
    shell: Shell,
}

fn folders() -> impl Iterator<Item = &'static Dir<'static>> {
    [&CONFIGS].into_iter().chain(CONFIGS.dirs().filter(|folder| !folder.path().ends_with("profiles")))
}

fn name(file: &File<'static>) -> &'static str {
    file.path().file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

/// Each with its name.
fn examples(folder: &Dir<'static>) -> impl Iterator<Item = (&'static str, &'static File<'static>)> + use<> {
    folder.files().filter_map(|file| Some((name(file).strip_suffix(".toml")?, file)))
}

/// The first sentence of its opening comment.
fn about(example: &File) -> String {
    let comment =
        example.contents_utf8().unwrap_or_default().lines().map_while(|line| line.strip_prefix("# "));
    let comment =
        comment.collect::<Vec<_>>().join(" ").replace("A negative control. ", "A negative control: ");
    comment.split(". ").next().unwrap_or_default().trim_end_matches('.').into()
}

pub(crate) fn init(arguments: &InitArguments) -> Result<Status, Failure> {
    let Some(wanted) = &arguments.example else {
        let lines = folders().map(|folder| {
            examples(folder)
                .map(|(name, file)| terminal::wrapped(&format!("{name:<26}"), &about(file)))
                .collect::<String>()
        });
        return terminal::print_before_exit(&lines.collect::<Vec<_>>().join("\n"), Status::Passed);
    };
    let all: Vec<_> =
        folders().flat_map(|folder| examples(folder).map(move |(name, file)| (name, file, folder))).collect();
    let names: Vec<_> = all.iter().map(|(name, ..)| *name).collect();
    let (_, example, folder) =
        all[tickline_orchestrator::words::find_keyword(wanted.trim_end_matches(".toml"), &names)
            .map_err(Failure::bad_input)?];
    let is_needed = |file: &&File<'static>| {
        !name(file).ends_with(".toml")
            && example.contents_utf8().is_some_and(|text| text.contains(name(file)))
    };
    let is_missing =
        |file: &&File<'static>| !std::fs::read(name(file)).is_ok_and(|here| here == file.contents());
    let files: Vec<_> =
        [example].into_iter().chain(folder.files().filter(is_needed).filter(is_missing)).collect();
    if let Some(taken) = files.iter().find(|file| Path::new(name(file)).symlink_metadata().is_ok()) {
        return Err(Failure::bad_input(format_args!(
            "{} is already here, and init never overwrites; move it first",
            name(taken)
        )));
    }
    for file in &files {
        let written =
            std::fs::File::create_new(name(file)).and_then(|mut out| out.write_all(file.contents()));
        written.map_err(|error| Failure::host(format_args!("cannot write {}: {error}", name(file))))?;
    }
    let written: Vec<_> = files.iter().map(|file| name(file)).collect();
    terminal::print_before_exit(
        &format!("Wrote {}. Run it with:\n  tickline run {}\n", written.join(" and "), name(example)),
        Status::Passed,
    )
}

pub(crate) fn schema() -> Result<Status, Failure> {
    terminal::print_before_exit(&format!("{:#}\n", tickline_orchestrator::config_schema()), Status::Passed)
}

pub(crate) fn completions(
    arguments: &CompletionsArguments,
    mut command: clap::Command,
) -> Result<Status, Failure> {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "tickline", &mut script);
    terminal::print_before_exit(&String::from_utf8_lossy(&script), Status::Passed)
}
