//! Times and durations on the command line and in print. A time is in UTC unless it says otherwise.

use std::time::Duration;

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

/// Reads a number with a unit, such as `1.5s`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text).map_err(|_| "give a number and a unit, as in 250ms or 1m30s".into())
}

/// Reads a time or an age, as microseconds since the Unix epoch.
pub(crate) fn parse_time(text: &str) -> Result<u64, String> {
    let since_epoch = if let Ok(time) = text.parse::<Timestamp>() {
        time.as_duration()
    } else if let Ok(time) = text.parse::<DateTime>() {
        time.duration_since(Offset::UTC.to_datetime(Timestamp::UNIX_EPOCH))
    } else if let Ok(age) = parse_duration(text) {
        Timestamp::now().as_duration().saturating_sub(age.try_into().unwrap_or(SignedDuration::MAX))
    } else {
        return Err("give an age or a time, as in 2h, 2026-05-17 or 2026-05-17T09:30+02:00".into());
    };
    Ok(since_epoch.as_micros().try_into().unwrap_or(0))
}

/// `pattern` is for `strftime`.
pub(crate) fn format(micros: u64, pattern: &str) -> String {
    Timestamp::from_microsecond(micros as i64).unwrap_or(Timestamp::MAX).strftime(pattern).to_string()
}

pub(crate) fn date_and_time(micros: u64) -> String {
    format(micros, "%F %T UTC")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_needs_a_unit_and_cannot_be_negative() {
        assert_eq!(parse_duration("250ms"), Ok(Duration::from_millis(250)));
        assert_eq!(parse_duration("1.5m"), Ok(Duration::from_secs(90)));
        for text in ["250", "-1s", "ms", "NaNs", "1x"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_time_is_in_utc_unless_it_has_an_offset() {
        for text in ["2026-05-17", "2026-05-17 00:00", "2026-05-17T00:00:00.000Z", "2026-05-17T02:00+02:00"] {
            assert_eq!(date_and_time(parse_time(text).unwrap()), "2026-05-17 00:00:00 UTC", "{text}");
        }
        assert_eq!([parse_time("1901-01-01"), parse_time("9000y")], [Ok(0), Ok(0)]);
        for text in ["", "2", "17/05/2026", "2026-02-30", "yesterday"] {
            assert!(parse_time(text).is_err(), "{text}");
        }
    }
}
