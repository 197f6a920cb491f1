//! The comments of a fitted profile: how well it fits, and what ping cannot tell.

use std::fmt;

use super::delay::DelayFit;
use super::loss::Losses;
use super::pings::Pings;
use super::sample::{Sample, mean, midpoints};

const LINE_WIDTH: usize = 100;
/// A shape is ruled out once the best one is about 20 times as likely.
const DECISIVE_LOG_LIKELIHOOD: f64 = 3.0;
/// With this many bursts, 19 of 20 estimates of their rate are within 25%.
const ENOUGH_BURSTS: usize = 64;

#[derive(Debug)]
pub(super) struct Comments {
    pub(super) title: String,
    /// These are the ways in which the profile does not reproduce the pings.
    pub(super) warnings: Vec<String>,
    /// Each row has a name, a figure of the pings, and the same figure for the profile.
    table: Vec<[String; 3]>,
    /// These are the things that the pings cannot tell.
    limits: Vec<String>,
}

impl Comments {
    pub(super) fn new(pings: &Pings, delays: &[DelayFit; 4], losses: &Losses) -> Self {
        let measured = Sample::new(pings.readings.iter().map(|reading| reading.ms).collect());
        let model = &delays[0].round_trips;
        let step_ms =
            Sample::new(pings.readings.iter().map(|reading| reading.step_ms).collect()).quantile_ms(0.9);
        // A difference does not matter if it is within ping's rounding, or under 1% of the round trip.
        let tolerance_ms = step_ms.max(measured.quantile_ms(0.5) / 100.0);
        let warnings = [
            several_hosts(pings),
            wrong_shape(&measured, model, tolerance_ms),
            spikes(&measured, model, tolerance_ms),
            drift(pings, &measured, tolerance_ms),
            outage(losses),
            scattered_bursts(pings, losses),
        ];
        let limits = [coarse_times(&delays[0], step_ms).or_else(|| other_shapes(delays)), few_losses(losses)];
        let runs =
            if pings.runs.len() > 1 { format!(" in {} runs", pings.runs.len()) } else { String::new() };
        Self {
            title: format!(
                "One direction of a link, fitted to {} pings{runs}, of which {} got no reply.",
                pings.sent(),
                losses.lost
            ),
            warnings: warnings.into_iter().flatten().collect(),
            table: table(&measured, model, losses),
            limits: limits.into_iter().flatten().chain(general_limits(pings)).collect(),
        }
    }
}

impl fmt::Display for Comments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.warnings.is_empty() { "good." } else { "poor:" };
        writeln!(f, "# The fit is {verdict}")?;
        write_list(f, &self.warnings)?;
        writeln!(f, "#")?;
        for [name, measured, fitted] in &self.table {
            writeln!(f, "# {name:<20}{measured:>12}{fitted:>12}")?;
        }
        writeln!(f, "#\n# What these pings cannot tell:")?;
        write_list(f, &self.limits)
    }
}

fn write_list(f: &mut fmt::Formatter<'_>, items: &[String]) -> fmt::Result {
    for item in items {
        let mut line = String::from("# -");
        for word in item.split(' ') {
            if line.len() + 1 + word.len() > LINE_WIDTH {
                writeln!(f, "{line}")?;
                line = "#  ".into();
            }
            line = format!("{line} {word}");
        }
        writeln!(f, "{line}")?;
    }
    Ok(())
}

fn time(ms: f64) -> String {
    let decimals = if ms < 10.0 { 3 } else { 1 };
    format!("{ms:.decimals$} ms")
}

fn percent(fraction: f64) -> String {
    format!("{:.2}%", fraction * 100.0)
}

fn table(measured: &Sample, model: &Sample, losses: &Losses) -> Vec<[String; 3]> {
    let mut rows = vec![["round trips", "pings", "profile"].map(String::from)];
    for (name, fraction) in [("p5", 0.05), ("p50", 0.5), ("p95", 0.95), ("p99", 0.99)] {
        rows.push([name.into(), time(measured.quantile_ms(fraction)), time(model.quantile_ms(fraction))]);
    }
    rows.push(["mean".into(), time(measured.mean_ms()), time(model.mean_ms())]);
    let lost = percent(losses.round_trip_share());
    rows.push(["lost".into(), lost.clone(), lost]);
    if losses.lost > 0 {
        let burst = losses.lost as f64 / losses.bursts as f64;
        rows.push([
            "mean lost in a row".into(),
            format!("{burst:.2}"),
            format!("{:.2}", losses.fitted_burst()),
        ]);
    }
    rows
}

fn several_hosts(pings: &Pings) -> Option<String> {
    let mut hosts = pings.hosts.iter();
    let first = hosts.next()?;
    let second = hosts.next()?;
    Some(format!(
        "The replies come from {} addresses, such as {first} and {second}, and the profile mixes their paths. \
         Fit each host's pings alone.",
        pings.hosts.len()
    ))
}

/// This is the Kolmogorov-Smirnov test at the 1% level, except that a gap under 5% always passes.
fn wrong_shape(measured: &Sample, model: &Sample, tolerance_ms: f64) -> Option<String> {
    let gap_at = |fraction: f64| {
        let ms = measured.quantile_ms(fraction);
        (fraction - model.share_within(ms + tolerance_ms))
            .max(model.share_within(ms - tolerance_ms) - fraction)
    };
    let gap = midpoints(200).map(gap_at).fold(0.0, f64::max);
    let allowed_gap = (1.63 / (measured.times_ms().len() as f64).sqrt()).max(0.05);
    (gap > allowed_gap).then(|| {
        format!(
            "No distribution has the shape of these round trips. The nearest is off by up to {:.0} percentiles.",
            gap * 100.0
        )
    })
}

/// One slow ping is no cause for a warning, since the first often waits for an address to be resolved.
fn spikes(measured: &Sample, model: &Sample, tolerance_ms: f64) -> Option<String> {
    let slowest_ms = model.quantile_ms(1.0);
    let limit_ms = slowest_ms + (slowest_ms - model.quantile_ms(0.5)) / 2.0 + tolerance_ms;
    let count = measured.times_ms().iter().filter(|ms| **ms > limit_ms).count();
    (count > (measured.times_ms().len() / 200).max(1)).then(|| {
        format!(
            "{count} pings took far longer than the profile's round trips, which end near {}. The slowest took {}.",
            time(slowest_ms),
            time(measured.quantile_ms(1.0))
        )
    })
}

/// Over the profile's links, a ping is on the same side of the median as the one before it half of the time.
fn drift(pings: &Pings, measured: &Sample, tolerance_ms: f64) -> Option<String> {
    if measured.quantile_ms(0.9) - measured.quantile_ms(0.1) <= 2.0 * tolerance_ms {
        return None;
    }
    let median_ms = measured.quantile_ms(0.5);
    let fast_share = measured.share_within(median_ms);
    let expected = 2.0 * fast_share * (1.0 - fast_share);
    let crosses =
        |first_ms: f64, second_ms: f64| f64::from((first_ms > median_ms) != (second_ms > median_ms));
    let crossings = mean(pings.readings.windows(2).map(|pair| crosses(pair[0].ms, pair[1].ms)));
    let noise = 2.0 / (pings.readings.len() as f64).sqrt();
    (expected - crossings > noise.max(expected / 2.0)).then(|| {
        "The path had slow and fast periods, but the profile draws each packet's delay independently.".into()
    })
}

fn outage(losses: &Losses) -> Option<String> {
    losses.has_outage().then(|| {
        format!(
            "{} pings in a row were lost, which is far more than the profile loses at once. If that was an outage, \
             fit pings without it, and add a partition fault.",
            losses.longest_burst
        )
    })
}

/// The return link loses replies in the order that they reach it, which the fit takes to be the order of sending.
fn scattered_bursts(pings: &Pings, losses: &Losses) -> Option<String> {
    (losses.gilbert_elliott().is_some() && pings.out_of_order > losses.answered / 5).then(|| {
        "Many pings overtook each other, which makes bursts of loss look shorter than they are. \
         Ping with a longer interval."
            .into()
    })
}

fn coarse_times(best: &DelayFit, step_ms: f64) -> Option<String> {
    (best.jitter_ms < step_ms)
        .then(|| format!("Any detail under {}, which is the step of ping's times.", time(step_ms)))
}

fn other_shapes([best, others @ ..]: &[DelayFit; 4]) -> Option<String> {
    let rivals: Vec<String> = others
        .iter()
        .filter(|other| best.log_likelihood - other.log_likelihood < DECISIVE_LOG_LIKELIHOOD)
        .map(|other| format!("{} with a jitter of {}", other.distribution, time(other.jitter_ms)))
        .collect();
    (!rivals.is_empty()).then(|| {
        format!("The distribution. It could also be {}. More pings would help.", rivals.join(", or "))
    })
}

fn few_losses(losses: &Losses) -> Option<String> {
    if losses.lost == 0 {
        // By the rule of three, no loss in n packets puts the rate under 3/n with 95% confidence.
        let limit = percent(3.0 / (2 * losses.answered) as f64);
        return Some(format!("Whether there is loss. Up to {limit} each way could have gone unseen."));
    }
    (losses.bursts < ENOUGH_BURSTS).then(|| {
        format!(
            "The exact loss. That needs about {ENOUGH_BURSTS} separate losses or bursts, and these pings have {}.",
            losses.bursts
        )
    })
}

fn general_limits(pings: &Pings) -> Vec<String> {
    let mut limits = vec![
        "How the two directions differ. The profile takes them to be alike and independent.".into(),
        "The bandwidth and the queue. Add `rate` and `queue` if you know them.".into(),
        "How long a burst of loss lasts for other traffic. The profile counts packets, not time.".into(),
        format!(
            "Whether packets that are sent close together keep their order. Replies out of order: {}. Jitter \
             reorders packets unless you add `keep_order = true`.",
            pings.out_of_order
        ),
        "Whether routers treat TCP and UDP as they treat pings.".into(),
    ];
    if pings.in_flight > 0 {
        limits.push(format!(
            "Whether the last pings were lost, or still on their way when ping stopped. The fit leaves out {}.",
            pings.in_flight
        ));
    }
    limits
}
