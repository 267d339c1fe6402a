//! The forms of an arrival time.

use crate::trace::TraceError;
use crate::trace::notation::Notation;
use crate::trace::times::Times;

fn seconds(cells: [&str; 3], unit: Option<f64>) -> Result<Vec<f64>, TraceError> {
    let mut times = Times::new(Notation::Usual);
    for cell in cells {
        let time = times.parse(cell, 7)?;
        times.values.push(time);
    }
    times.into_seconds(unit, false)
}

#[test]
fn each_form_gives_seconds_from_the_earliest() {
    for (cells, unit) in [
        (["2500", "2000", "4000"], Some(1e-3)),
        (["1700000000500000001", "1700000000000000001", "1700000002000000001"], Some(1e-9)),
        (["1700000000,6", "1700000000,1", "1700000002,1"], Some(1.0)),
        (["500ms", "0", "2s"], None),
        (["2023/11/16 18:00:00,5 UTC", "2023-11-16 19:00:00 +0100", "20231116T180002Z"], None),
        (["1500ms", "1s", "3s"], None),
        (["2023-11-16 23:59:59.5000000", "2023-11-16 23:59:59", "2023-11-17T00:00:01"], None),
        (["2023-11-16T18:00:00.5Z", "2023-11-16T19:00:00+01:00", "2023-11-16T18:00:02Z"], None),
    ] {
        let nanos = seconds(cells, unit).unwrap().into_iter().map(|time| (time * 1e9).round());
        assert_eq!(nanos.collect::<Vec<_>>(), [5e8, 0.0, 2e9], "{cells:?}");
    }
}

#[test]
fn what_is_unclear_is_refused() {
    for (cells, unit, expected) in [
        (["1", "2", "3"], None, "--time-unit"),
        (["1s", "2s", "3s"], Some(1.0), "leave out --time-unit"),
        (["1", "2s", "3"], Some(1.0), r#"line 7: invalid time "2s""#),
        (["2023-11-16T18:00Z", "2023-11-16T19:00", "2023-11-16T20:00Z"], None, "an offset on all"),
        (["01/02/2024", "1", "2"], None, "ISO 8601"),
    ] {
        assert!(seconds(cells, unit).unwrap_err().to_string().contains(expected), "{cells:?}");
    }
}
