//! Converts between the `loss` key and the link model's [`Loss`].

use tickline_netem::Loss;

use crate::config::values::{LossModelKind, Percent};
use crate::config::{Either, LossModel, given_keys};

/// Returns the loss that a `loss` key describes. An error is a message for the user.
pub(super) fn read_loss(loss: &Either<Percent, LossModel>) -> Result<Loss, String> {
    match loss {
        Either::Text(share) => Ok(Loss::Independent(share.0)),
        Either::Nested(table) => read_model(table),
    }
}

fn read_model(table: &LossModel) -> Result<Loss, String> {
    let model = table.model;
    let model_keys: &[&str] = match model {
        LossModelKind::GilbertElliott => &["p", "r", "bad", "good"],
        LossModelKind::FourState => &["p13", "p31", "p32", "p23", "p14"],
    };
    for key in given_keys(table) {
        if key != "model" && !model_keys.contains(&key.as_str()) {
            return Err(format!("the {model} model has no `{key}`; its keys are {}", model_keys.join(", ")));
        }
    }
    let share = |value: Option<Percent>| value.map(|percent| percent.0);
    let missing = |key: &str| format!("the {model} model needs `{key}`");
    match model {
        LossModelKind::GilbertElliott => {
            let p = share(table.p).ok_or_else(|| missing("p"))?;
            Ok(Loss::gilbert_elliott(p, [table.r, table.bad, table.good].map(share)))
        }
        LossModelKind::FourState => {
            let p13 = share(table.p13).ok_or_else(|| missing("p13"))?;
            Ok(Loss::four_state(p13, [table.p31, table.p32, table.p23, table.p14].map(share)))
        }
    }
}

/// Returns the value of the `loss` key that gives this loss.
pub(super) fn to_loss_key(loss: Loss) -> Either<Percent, LossModel> {
    match loss {
        Loss::Independent(share) => Either::Text(Percent(share)),
        Loss::GilbertElliott { p, r, bad, good } => Either::Nested(LossModel {
            model: LossModelKind::GilbertElliott,
            p: Some(Percent(p)),
            r: Some(Percent(r)),
            bad: Some(Percent(bad)),
            good: Some(Percent(good)),
            ..LossModel::default()
        }),
        Loss::FourState { p13, p31, p32, p23, p14 } => Either::Nested(LossModel {
            model: LossModelKind::FourState,
            p13: Some(Percent(p13)),
            p31: Some(Percent(p31)),
            p32: Some(Percent(p32)),
            p23: Some(Percent(p23)),
            p14: Some(Percent(p14)),
            ..LossModel::default()
        }),
    }
}
