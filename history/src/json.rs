//! Comparison of JSON values by meaning, whatever their spelling.

use serde_json::{Number, Value};

/// An `f64` holds every whole number below this one exactly.
const EXACT_BELOW: f64 = (1u64 << 53) as f64;

/// Writes a value so that equal values give equal text: keys are sorted, and `1.0` becomes `1`.
pub(crate) fn canonical(value: &Value) -> String {
    let mut value = value.clone();
    value.sort_all_objects();
    visit_numbers(&mut value, &mut |number| {
        if let Some(float) = as_float(number)
            && float.fract() == 0.0
            && float.abs() < EXACT_BELOW
        {
            *number = (float as i64).into();
        }
    });
    value.to_string()
}

/// Whether the value has a number that may have lost digits on being parsed, and so may seem equal to another.
pub(crate) fn was_rounded(value: &Value) -> bool {
    let mut rounded = false;
    visit_numbers(&mut value.clone(), &mut |number| {
        rounded |= as_float(number).is_some_and(|float| float.abs() >= EXACT_BELOW);
    });
    rounded
}

/// Returns the number if it is stored as a float, and `None` if it is stored as an integer.
fn as_float(number: &Number) -> Option<f64> {
    if number.is_f64() { number.as_f64() } else { None }
}

fn visit_numbers(value: &mut Value, visit: &mut impl FnMut(&mut Number)) {
    match value {
        Value::Number(number) => visit(number),
        Value::Array(items) => {
            for item in items {
                visit_numbers(item, visit);
            }
        }
        Value::Object(fields) => {
            for field in fields.values_mut() {
                visit_numbers(field, visit);
            }
        }
        Value::Null | Value::Bool(_) | Value::String(_) => {}
    }
}
