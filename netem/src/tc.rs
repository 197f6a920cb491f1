//! A parser for a `tc netem` command, which may be whole or just its options.

use std::iter::Peekable;
use std::time::Duration;

use crate::units::{Share, parse_time, scaled, split_number, split_prefix};
use crate::{Conditions, Invalid, Loss};

const OPTIONS: [&str; 10] =
    ["delay", "distribution", "loss", "ecn", "duplicate", "corrupt", "reorder", "gap", "rate", "limit"];
const OPTION_ALIASES: [&str; 2] = ["latency", "drop"];

/// Sets the conditions that the line's options name, and leaves the rest. After an error, nothing has
/// changed.
///
/// Returns remarks for the user, such as where Linux would behave differently.
pub fn apply(line: &str, conditions: &mut Conditions) -> Result<Vec<&'static str>, Invalid> {
    let line = line.to_lowercase();
    let words: Vec<&str> = line.split_whitespace().filter(|word| *word != "\\").collect();
    let options = options(&words)?;
    if options.is_empty() {
        return Err(Invalid(format!("the tc line has no options; they are {}", OPTIONS.join(", "))));
    }
    let mut parser = Parser { words: options.iter().copied().peekable(), remarks: Vec::new() };
    let mut changed = conditions.clone();
    // As in `tc`, a `reorder` with no `gap` has a gap of 1.
    if options.contains(&"reorder") {
        changed.gap = 1;
    }
    while let Some(option) = parser.words.next() {
        parser
            .option(option, &mut changed)
            .map_err(|Invalid(why)| Invalid(format!("tc option `{option}`: {why}")))?;
    }
    *conditions = changed;
    Ok(parser.remarks)
}

/// Returns the words after `netem`, or all the words if there is no `netem`. Earlier words are ignored, so an
/// option among them is an error.
fn options<'a>(words: &'a [&'a str]) -> Result<&'a [&'a str], Invalid> {
    let is_device_name = |index: usize| words[..index].last() == Some(&"dev");
    let is_netem = |index: &usize| words[*index] == "netem" && !is_device_name(*index);
    let Some(netem_index) = (0..words.len()).find(is_netem) else {
        if words.contains(&"qdisc") {
            return Err(Invalid("this tc command sets up no netem qdisc".into()));
        }
        return Ok(words);
    };
    let after_netem = &words[netem_index + 1..];
    if after_netem.contains(&"netem") {
        return Err(Invalid("there is more than one netem command; put all the options after one".into()));
    }
    for (index, word) in words[..netem_index].iter().enumerate() {
        let is_option = OPTIONS.contains(word) || OPTION_ALIASES.contains(word);
        if is_option && !is_device_name(index) {
            return Err(Invalid(format!(
                "`{word}` comes before `netem`; give one netem command, and its options after it"
            )));
        }
    }
    Ok(after_netem)
}

struct Parser<I: Iterator> {
    words: Peekable<I>,
    remarks: Vec<&'static str>,
}

impl<'a, I: Iterator<Item = &'a str>> Parser<I> {
    fn option(&mut self, option: &str, conditions: &mut Conditions) -> Result<(), Invalid> {
        match option {
            "delay" | "latency" => {
                conditions.delay = parse_time(self.required("a time, such as 20ms")?)?;
                conditions.jitter = self.number().map_or(Ok(Duration::ZERO), parse_time)?;
                conditions.delay_correlation = self.correlation()?;
            }
            "distribution" => conditions.distribution = self.words.next().unwrap_or_default().parse()?,
            "loss" | "drop" => self.loss(conditions)?,
            "ecn" => conditions.ecn = true,
            "duplicate" => {
                conditions.duplicate = self.share()?;
                conditions.duplicate_correlation = self.correlation()?;
            }
            "corrupt" => {
                conditions.corrupt = self.share()?;
                conditions.corrupt_correlation = self.correlation()?;
            }
            "reorder" => {
                conditions.reorder = self.share()?;
                conditions.reorder_correlation = self.correlation()?;
            }
            "gap" => conditions.gap = parse_whole(self.required("a number of packets")?)?,
            "limit" => {
                conditions.queue = parse_whole(self.required("a number of packets")?)?;
                self.remark("`limit` bounds only the queue behind a rate; Linux also counts packets that are only being delayed");
            }
            "rate" => {
                conditions.rate = Some(self.rate()?);
                conditions.trace = None;
                conditions.overhead = self.number().map_or(Ok(0), parse_whole)?;
                if self.number().is_some() {
                    return Err(Invalid("a cell size is not supported".into()));
                }
            }
            "seed" => return Err(Invalid("it is not supported; give tickline its own seed".into())),
            _ => return Err(Invalid(format!("it is not supported; the options are {}", OPTIONS.join(", ")))),
        }
        Ok(())
    }

    fn remark(&mut self, remark: &'static str) {
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    /// Takes the next word if it looks like a number.
    fn number(&mut self) -> Option<&'a str> {
        self.words.next_if(|word| word.starts_with(|c: char| c.is_ascii_digit() || c == '.' || c == '-'))
    }

    fn required(&mut self, what: &str) -> Result<&'a str, Invalid> {
        self.number().ok_or_else(|| Invalid(format!("it needs {what}")))
    }

    fn share(&mut self) -> Result<Share, Invalid> {
        parse_percent(self.required("a percentage, such as 1%")?)
    }

    fn optional_shares<const N: usize>(&mut self) -> Result<[Option<Share>; N], Invalid> {
        let mut shares = [None; N];
        for share in &mut shares {
            *share = self.number().map(parse_percent).transpose()?;
        }
        Ok(shares)
    }

    fn correlation(&mut self) -> Result<Share, Invalid> {
        let correlation = self.number().map_or(Ok(Share::NONE), parse_percent)?;
        if correlation > Share::NONE {
            self.remark("a correlation makes an effect bursty and keeps its stated rate; on Linux it also distorts the rate");
        }
        Ok(correlation)
    }

    fn loss(&mut self, conditions: &mut Conditions) -> Result<(), Invalid> {
        let model = self.words.next_if(|word| ["random", "gemodel", "state"].contains(word));
        let first = self.share()?;
        conditions.loss_correlation = Share::NONE;
        match model {
            Some("gemodel") => conditions.loss = Loss::gilbert_elliott(first, self.optional_shares()?),
            Some("state") => conditions.loss = Loss::four_state(first, self.optional_shares()?),
            _ => {
                conditions.loss = Loss::Independent(first);
                conditions.loss_correlation = self.correlation()?;
            }
        }
        Ok(())
    }

    fn rate(&mut self) -> Result<u64, Invalid> {
        let text = self.required("a rate, such as 10mbit")?;
        let (number, unit) = split_number(text)?;
        match split_prefix(unit) {
            (1, "") => scaled(number, 1),
            (multiplier, "bit") => scaled(number, multiplier),
            (multiplier, "bps") => {
                self.remark(
                    "in a tc line, kbps and mbps are bytes a second, as in tc; kbit and mbit are bits",
                );
                scaled(number, multiplier * 8)
            }
            _ => Err(Invalid(format!(
                "\"{text}\" is not a rate; write {number}mbit for bits or {number}mbps for bytes"
            ))),
        }
    }
}

/// Parses a share. In `tc` the percent sign is optional.
fn parse_percent(word: &str) -> Result<Share, Invalid> {
    if word.ends_with(|c: char| c.is_ascii_digit() || c == '.') {
        format!("{word}%").parse()
    } else {
        word.parse()
    }
}

fn parse_whole(word: &str) -> Result<u32, Invalid> {
    word.parse().map_err(|_| Invalid(format!("\"{word}\" is not a whole number from 0 to {}", u32::MAX)))
}
