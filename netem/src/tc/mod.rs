//! A parser for a `tc netem` command, for just its options, and for the output of `tc qdisc show`.

mod line;
mod numbers;

use std::iter::Peekable;
use std::time::Duration;

use crate::units::Share;
use crate::{Conditions, Distribution, Invalid, Loss};

/// Sets the conditions that the line's options name, and leaves the rest. After an error, nothing has
/// changed.
///
/// Returns remarks for the user, such as where Linux would behave differently, or that an option does nothing.
pub fn apply(line: &str, conditions: &mut Conditions) -> Result<Vec<&'static str>, Invalid> {
    let line = line.to_lowercase();
    let words = line::split(&line);
    let options = line::find_options(&words)?;
    let mut parser = Parser {
        words: options.words.iter().copied().peekable(),
        given: Vec::new(),
        remarks: options.remark.into_iter().collect(),
    };
    let mut changed = conditions.clone();
    while let Some(word) = parser.words.next() {
        let option = full_name(word);
        parser
            .option(option, &mut changed)
            .map_err(|Invalid(why)| Invalid(format!("tc option `{option}`: {why}")))?;
        parser.given.push(option);
    }
    // As in `tc`, a `reorder` with no `gap` has a gap of 1.
    if parser.given.contains(&"reorder") && !parser.given.contains(&"gap") {
        changed.gap = 1;
    }
    parser.remark_on_idle_options(&changed);
    if options.is_printed && !changed.jitter.is_zero() {
        parser
            .remark("`tc qdisc show` does not print the distribution of jitter; add it if the qdisc has one");
    }
    *conditions = changed;
    Ok(parser.remarks)
}

/// Returns the option that a word abbreviates or is an alias of. An unknown word is returned as it is.
fn full_name(word: &str) -> &str {
    match line::OPTIONS.into_iter().find(|option| option.starts_with(word)) {
        Some("latency") => "delay",
        Some("drop") => "loss",
        Some(option) => option,
        None => word,
    }
}

struct Parser<'a, I: Iterator> {
    words: Peekable<I>,
    /// The full names of the options that have been read.
    given: Vec<&'a str>,
    remarks: Vec<&'static str>,
}

impl<'a, I: Iterator<Item = &'a str>> Parser<'a, I> {
    fn option(&mut self, option: &str, conditions: &mut Conditions) -> Result<(), Invalid> {
        match option {
            "delay" => {
                conditions.delay = self.time()?;
                conditions.jitter = self.number().map_or(Ok(Duration::ZERO), numbers::time)?;
                conditions.delay_correlation = self.correlation()?;
            }
            "distribution" => conditions.distribution = self.distribution()?,
            "loss" => self.loss(conditions)?,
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
            // To `tc`, a gap of 0 is the same as none.
            "gap" => conditions.gap = numbers::whole(self.required("a number of packets")?)?.max(1),
            "limit" => {
                conditions.queue = numbers::size(self.required("a number of packets")?)?;
                self.remark("`limit` bounds only the queue behind a rate; Linux also counts packets that are only being delayed");
            }
            "rate" => self.rate(conditions)?,
            "slot" => self.slot(conditions)?,
            "seed" => {
                self.required("a number")?;
                self.remark("the `seed` of a tc line is ignored; tickline's own seed decides what happens to each packet");
            }
            _ => {
                return Err(Invalid(format!(
                    "netem has no such option; it has {}",
                    line::OPTIONS.join(", ")
                )));
            }
        }
        Ok(())
    }

    fn remark(&mut self, remark: &'static str) {
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    /// An option that lacks its partner is no error, because a profile or a key may supply the partner.
    fn remark_on_idle_options(&mut self, conditions: &Conditions) {
        let has = |option| self.given.contains(&option);
        let cases = [
            (self.given.is_empty(), "the tc line has no options, so it changes nothing"),
            (
                has("gap") && conditions.gap > 1 && conditions.reorder == Share::NONE,
                "`gap` does nothing unless the link has a `reorder`; tc refuses a line with only the first",
            ),
            (
                has("distribution") && conditions.jitter.is_zero(),
                "`distribution` does nothing unless the link has jitter; tc refuses a line with only the first",
            ),
            (
                has("ecn") && conditions.loss == Loss::Independent(Share::NONE),
                "`ecn` does nothing unless the link has a `loss`; tc refuses a line with only the first",
            ),
            (
                has("delay") && conditions.delay_correlation > Share::NONE && conditions.jitter.is_zero(),
                "the correlation of a `delay` does nothing unless the link has jitter",
            ),
            (has("slot") && !conditions.has_slots(), "a `slot` of no time turns slots off, as in tc"),
            (has("rate") && conditions.rate.is_none(), "`rate 0` sets no limit, as in tc"),
        ];
        self.remarks.extend(cases.into_iter().filter_map(|(applies, remark)| applies.then_some(remark)));
    }

    /// Takes the next word if it looks like a number.
    fn number(&mut self) -> Option<&'a str> {
        self.words
            .next_if(|word| word.starts_with(|c: char| c.is_ascii_digit() || ['.', '-', '+'].contains(&c)))
    }

    fn required(&mut self, what: &str) -> Result<&'a str, Invalid> {
        self.number().ok_or_else(|| Invalid(format!("it needs {what}")))
    }

    /// Takes a number that a command gives by its position, and that `tc qdisc show` prints after a label.
    fn labelled(&mut self, label: &str) -> Result<Option<&'a str>, Invalid> {
        match self.words.next_if_eq(&label) {
            Some(_) => self.required(&format!("a number after `{label}`")).map(Some),
            None => Ok(self.number()),
        }
    }

    fn time(&mut self) -> Result<Duration, Invalid> {
        numbers::time(self.required("a time, such as 20ms")?)
    }

    fn share(&mut self) -> Result<Share, Invalid> {
        numbers::percent(self.required("a percentage, such as 1%")?)
    }

    fn optional_shares<const N: usize>(&mut self, labels: [&str; N]) -> Result<[Option<Share>; N], Invalid> {
        let mut shares = [None; N];
        for (share, label) in shares.iter_mut().zip(labels) {
            *share = self.labelled(label)?.map(numbers::percent).transpose()?;
        }
        Ok(shares)
    }

    fn correlation(&mut self) -> Result<Share, Invalid> {
        let correlation = self.number().map_or(Ok(Share::NONE), numbers::percent)?;
        if correlation > Share::NONE {
            self.remark("a correlation makes an effect bursty and keeps its stated rate; on Linux it also distorts the rate");
        }
        Ok(correlation)
    }

    fn distribution(&mut self) -> Result<Distribution, Invalid> {
        self.words.next().unwrap_or_default().parse()
    }

    fn loss(&mut self, conditions: &mut Conditions) -> Result<(), Invalid> {
        if self.given.contains(&"loss") {
            self.remark("only the last `loss` of a tc line counts; tc refuses a second one");
        }
        let model = self.words.next_if(|word| ["random", "gemodel", "state"].contains(word));
        conditions.loss_correlation = Share::NONE;
        match model {
            Some("gemodel") => {
                self.words.next_if_eq(&"p");
                conditions.loss =
                    Loss::gilbert_elliott(self.share()?, self.optional_shares(["r", "1-h", "1-k"])?);
            }
            Some("state") => {
                self.words.next_if_eq(&"p13");
                conditions.loss =
                    Loss::four_state(self.share()?, self.optional_shares(["p31", "p32", "p23", "p14"])?);
            }
            _ => {
                conditions.loss = Loss::Independent(self.share()?);
                conditions.loss_correlation = self.correlation()?;
            }
        }
        Ok(())
    }

    fn rate(&mut self, conditions: &mut Conditions) -> Result<(), Invalid> {
        let word = self.required("a rate, such as 10mbit")?;
        conditions.rate = Some(numbers::rate(word)?).filter(|rate| *rate > 0);
        if word.ends_with("bps") {
            self.remark("in a tc line, kbps and mbps are bytes a second, as in tc; kbit and mbit are bits");
        }
        conditions.trace = None;
        conditions.overhead = self.overhead("packetoverhead")?;
        conditions.cell_size = self.labelled("cellsize")?.map_or(Ok(0), numbers::whole)?;
        conditions.cell_overhead = self.overhead("celloverhead")?;
        Ok(())
    }

    fn overhead(&mut self, label: &str) -> Result<u32, Invalid> {
        let Some(word) = self.labelled(label)? else { return Ok(0) };
        let Some(magnitude) = word.strip_prefix('-') else { return numbers::whole(word) };
        numbers::whole(magnitude)?;
        self.remark(
            "a negative overhead counts as 0; on Linux it takes headers off, and `rate` here counts none",
        );
        Ok(0)
    }

    fn slot(&mut self, conditions: &mut Conditions) -> Result<(), Invalid> {
        if self.words.next_if_eq(&"distribution").is_some() {
            let has_name = self.words.peek().is_some_and(|word| word.starts_with(char::is_alphabetic));
            conditions.slot_distribution = if has_name {
                self.distribution()?
            } else {
                self.remark("`tc qdisc show` does not name the distribution of a `slot`; tickline takes it to be normal");
                Distribution::Normal
            };
            conditions.slot = self.time()?;
            conditions.slot_jitter = self.time()?;
        } else {
            let min = self.time()?;
            let max = self.number().map_or(Ok(min), numbers::time)?;
            let range = max.checked_sub(min).ok_or_else(|| Invalid("give the shorter time first".into()))?;
            conditions.slot_distribution = Distribution::Uniform;
            conditions.slot_jitter = range / 2;
            conditions.slot = min + range / 2;
        }
        conditions.slot_packets = self.slot_limit("packets", numbers::whole)?;
        conditions.slot_bytes = self.slot_limit("bytes", numbers::size)?;
        Ok(())
    }

    /// Takes the limit with this name, which may be abbreviated. Returns 0 if there is none.
    fn slot_limit(&mut self, name: &str, parse: fn(&str) -> Result<u32, Invalid>) -> Result<u32, Invalid> {
        match self.words.next_if(|word| name.starts_with(word)) {
            Some(_) => parse(self.required(&format!("a number after `{name}`"))?),
            None => Ok(0),
        }
    }
}
