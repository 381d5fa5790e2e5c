//! A time of day and a date in UTC, as XR's key chains write them: `23:59:59 december 31 2030`.

use std::fmt;

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::tz::Offset;

use super::Words;
use super::words::abbreviates;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(Timestamp);

impl Moment {
    /// The day may come before the month, too.
    pub(super) fn read(words: &mut Words<'_>) -> Option<Self> {
        let time = Time::strptime("%H:%M:%S", words.next()?).ok()?;
        let (first, second) = (words.next()?, words.next()?);
        let (month, day) =
            month(first).map(|it| (it, second)).or(month(second).map(|it| (it, first)))?;
        let year = words.next()?.parse().ok().filter(|year| *year >= 1970)?;
        let date = Date::new(year, month, day.parse().ok()?).ok()?;
        Offset::UTC.to_timestamp(date.to_datetime(time)).ok().map(Self)
    }

    pub fn unix_seconds(self) -> u64 {
        self.0.as_second().unsigned_abs()
    }
}

fn month(word: &str) -> Option<i8> {
    let mut months = (1..).zip(MONTHS).filter(|(_, name)| abbreviates(word, name));
    months.next().filter(|_| months.next().is_none()).map(|(number, _)| number)
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.strftime("%H:%M:%S %B %d %Y").to_string().to_lowercase())
    }
}
