//! Finds netem's options in a `tc` command, or in the output of `tc qdisc show`.

use crate::Invalid;

/// The options in the order in which `tc` tries them, which decides what an abbreviation means.
pub(super) const OPTIONS: [&str; 14] = [
    "limit",
    "latency",
    "delay",
    "loss",
    "drop",
    "ecn",
    "reorder",
    "corrupt",
    "gap",
    "duplicate",
    "distribution",
    "rate",
    "slot",
    "seed",
];
/// The qdiscs that limit bandwidth, and that people therefore put beside netem.
const SHAPERS: [&str; 4] = ["tbf", "htb", "hfsc", "cake"];

/// The part of a text that belongs to netem.
pub(super) struct Options<'a> {
    pub(super) words: &'a [&'a str],
    /// Whether `tc qdisc show` printed the words.
    pub(super) is_printed: bool,
    /// What the user should know about the rest of the text.
    pub(super) remark: Option<&'static str>,
}

/// Splits a text into words, and leaves out the shell's comments and line continuations.
pub(super) fn split(text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for line in text.lines() {
        // A `#` before the command is root's prompt.
        let command_start = line.find("qdisc").unwrap_or(0);
        let code = line[command_start..].find(" #").map_or(line, |length| &line[..command_start + length]);
        words.extend(code.split_whitespace().filter(|word| *word != "\\"));
    }
    words
}

/// Returns the options of the one netem qdisc in a text. If the text does not name netem, all its words are options.
pub(super) fn find_options<'a>(words: &'a [&'a str]) -> Result<Options<'a>, Invalid> {
    let is_device_name = |index: usize| words[..index].last() == Some(&"dev");
    let is_netem = |index: &usize| words[*index] == "netem" && !is_device_name(*index);
    let mut netem_indexes = (0..words.len()).filter(is_netem);
    let Some(netem_index) = netem_indexes.next() else { return bare_options(words) };
    if netem_indexes.next().is_some() {
        return Err(Invalid("there is more than one netem qdisc; give one, with all the options".into()));
    }
    let before = &words[..netem_index];
    let after = &words[netem_index + 1..];
    if before.last() == Some(&"qdisc") && !is_device_name(netem_index - 1) {
        let has_shaper = words.windows(2).any(|pair| pair[0] == "qdisc" && SHAPERS.contains(&pair[1]));
        let remark =
            has_shaper.then_some("only the netem qdisc is read; give another qdisc's bandwidth as `rate`");
        return Ok(Options { words: printed_options(after), is_printed: true, remark });
    }
    // The words before `netem` are ignored, so an option among them would be lost.
    for (index, word) in before.iter().enumerate() {
        if OPTIONS.contains(word) && !is_device_name(index) {
            return Err(Invalid(format!(
                "`{word}` comes before `netem`; give one netem command, and its options after it"
            )));
        }
    }
    let deletes = before.windows(2).any(|pair| matches!(pair, ["qdisc", "del" | "delete"]));
    let remark = deletes.then_some("this tc command deletes a qdisc, but tickline applies its options");
    Ok(Options { words: after, is_printed: false, remark })
}

fn bare_options<'a>(words: &'a [&'a str]) -> Result<Options<'a>, Invalid> {
    match words.first() {
        None => Err(Invalid("the tc line has no options; give some, as in \"delay 20ms loss 1%\"".into())),
        Some(first) if first.starts_with(['[', '{']) => {
            Err(Invalid("this is JSON; give the output of `tc qdisc show` without -j".into()))
        }
        Some(_) if words.contains(&"qdisc") => Err(Invalid("this tc line has no netem qdisc".into())),
        Some(_) => Ok(Options { words, is_printed: false, remark: None }),
    }
}

/// Takes the options out of the words that follow `qdisc netem`. They come after the qdisc's handle and place, and
/// before its statistics or the next qdisc.
fn printed_options<'a>(mut words: &'a [&'a str]) -> &'a [&'a str] {
    loop {
        words = match words {
            ["dev" | "parent" | "refcnt", _, rest @ ..] | ["root" | "offloaded", rest @ ..] => rest,
            [handle, rest @ ..] if handle.ends_with(':') => rest,
            _ => break,
        };
    }
    let end = words.iter().position(|word| ["sent", "qdisc"].contains(word));
    &words[..end.unwrap_or(words.len())]
}
