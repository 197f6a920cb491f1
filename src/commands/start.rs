//! The commands that help someone get started: `init`, `schema` and `completions`.

use std::io::Write;
use std::path::Path;

use clap::Args;
use clap_complete::Shell;
use include_dir::{Dir, File, include_dir};
use tickline_orchestrator::words::find_keyword;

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

/// A config that is built into the executable.
struct Example {
    /// The name of the config's file, without `.toml`.
    name: &'static str,
    config: &'static File<'static>,
    folder: &'static Dir<'static>,
}

impl Example {
    fn text(&self) -> &'static str {
        self.config.contents_utf8().unwrap_or_default()
    }

    /// The first sentence of the config's opening comment.
    fn description(&self) -> String {
        let lines: Vec<_> = self.text().lines().map_while(|line| line.strip_prefix("# ")).collect();
        // "A negative control" alone says too little, so it is joined to the sentence after it.
        let comment = lines.join(" ").replace("A negative control. ", "A negative control: ");
        comment.split(". ").next().unwrap_or_default().trim_end_matches('.').into()
    }

    /// The config, and each script that it names unless the current folder has an identical copy.
    fn files_to_write(&self) -> Vec<&'static File<'static>> {
        let mut files = vec![self.config];
        for file in self.folder.files() {
            let name = file_name(file);
            let is_needed = !name.ends_with(".toml") && self.text().contains(name);
            if is_needed && !is_already_written(file) {
                files.push(file);
            }
        }
        files
    }
}

fn example_folders() -> impl Iterator<Item = &'static Dir<'static>> {
    let subfolders = CONFIGS.dirs().filter(|folder| !folder.path().ends_with("profiles"));
    std::iter::once(&CONFIGS).chain(subfolders)
}

fn examples_in(folder: &'static Dir<'static>) -> impl Iterator<Item = Example> {
    folder.files().filter_map(move |config| {
        let name = file_name(config).strip_suffix(".toml")?;
        Some(Example { name, config, folder })
    })
}

fn file_name(file: &File<'static>) -> &'static str {
    file.path().file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

fn is_already_written(file: &File<'static>) -> bool {
    std::fs::read(file_name(file)).is_ok_and(|contents| contents == file.contents())
}

pub(crate) fn init(arguments: &InitArguments) -> Result<Status, Failure> {
    let text = match &arguments.example {
        Some(name) => write_example(name)?,
        None => list_examples(),
    };
    terminal::print_before_exit(&text, Status::Passed)
}

/// Describes every example, with a blank line between folders.
fn list_examples() -> String {
    let describe =
        |example: Example| terminal::wrapped(&format!("{:<26}", example.name), &example.description());
    let mut groups: Vec<String> = Vec::new();
    for folder in example_folders() {
        groups.push(examples_in(folder).map(describe).collect());
    }
    groups.join("\n")
}

/// Writes an example to the current folder, and returns the message that says how to run it.
fn write_example(wanted: &str) -> Result<String, Failure> {
    let examples: Vec<_> = example_folders().flat_map(examples_in).collect();
    let names: Vec<_> = examples.iter().map(|example| example.name).collect();
    let index = find_keyword(wanted.trim_end_matches(".toml"), &names).map_err(Failure::bad_input)?;
    let example = &examples[index];
    let files = example.files_to_write();
    let file_names: Vec<_> = files.iter().copied().map(file_name).collect();
    if let Some(taken) = file_names.iter().find(|name| Path::new(name).symlink_metadata().is_ok()) {
        return Err(Failure::bad_input(format_args!(
            "{taken} is already here, and init never overwrites; move it first"
        )));
    }
    for file in files {
        let name = file_name(file);
        let written = std::fs::File::create_new(name).and_then(|mut out| out.write_all(file.contents()));
        written.map_err(|error| Failure::host(format_args!("cannot write {name}: {error}")))?;
    }
    Ok(format!(
        "Wrote {}. Run it with:\n  tickline run {}\n",
        file_names.join(" and "),
        file_name(example.config)
    ))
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
