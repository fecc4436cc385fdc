//! Figures as people read them.

use std::time::Duration;

/// One embedding call can cost less than a hundredth of a cent, and should not read as free.
pub(crate) fn dollars(cost: f64) -> String {
    if cost > 0.0 && cost < 0.00005 { "<$0.0001".into() } else { format!("${cost:.4}") }
}

/// For costs that are compared, where four decimals could hide the difference.
pub(crate) fn exact_dollars(cost: f64) -> String {
    if cost == 0.0 || cost >= 0.01 { dollars(cost) } else { format!("${cost:.6}") }
}

/// With at most three decimals, and no zeros at the end.
pub(crate) fn decimal(number: f64) -> String {
    format!("{number:.3}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// Of a share from 0 to 1.
pub(crate) fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

pub(crate) fn duration(micros: u64) -> String {
    spanbus_console::internal::duration(Duration::from_micros(micros))
}

pub(crate) fn millis(micros: u64) -> f64 {
    micros as f64 / 1e3
}

/// So that 0.1 and 0.2 come to 0.3.
pub(crate) fn without_float_noise(number: f64) -> f64 {
    if number.abs() < 1e3 { (number * 1e12).round() / 1e12 } else { number }
}
