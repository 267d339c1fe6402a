//! Telling the client or the log where a request's time went.

use std::fmt::Write;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};
use quantime_policies::Nanos;

use crate::flight_recorder::breakdown_from;
use crate::metrics::Breakdown;

const SERVER_TIMING: HeaderName = HeaderName::from_static("server-timing");

#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub(super) sends_header: bool,
    /// A request that has taken this long is logged.
    pub(super) logs_from: Nanos,
}

impl Timing {
    pub(super) const OFF: Self = Self { sends_header: false, logs_from: Nanos::MAX };

    /// Call it in the request's job, once the handler has given the `headers` of its response.
    #[inline]
    pub(super) fn report(self, headers: &mut HeaderMap) {
        if self.sends_header || self.logs_from < Nanos::MAX {
            self.report_breakdown(headers);
        }
    }

    #[inline(never)]
    fn report_breakdown(self, headers: &mut HeaderMap) {
        let from = if self.sends_header { Nanos::ZERO } else { self.logs_from };
        let Some(breakdown) = breakdown_from(from) else { return };
        let Breakdown { class, running, waiting, io, unseen, .. } = &breakdown;
        if breakdown.elapsed >= self.logs_from.into() {
            let [running_ms, waiting_ms, io_ms, unseen_ms] =
                [*running, *waiting, *io - *unseen, *unseen].map(millis);
            tracing::warn!(target: "quantime", class, running_ms, waiting_ms, io_ms, unseen_ms, "a slow request {breakdown}");
        }
        if self.sends_header {
            // A handler may have filled the map, which must not fail its response.
            let _ = headers.try_append(SERVER_TIMING, header(&breakdown));
        }
    }
}

fn millis(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

// Writing to a `String` cannot fail.
fn header(breakdown: &Breakdown) -> HeaderValue {
    let [running, waiting, io] = [breakdown.running, breakdown.waiting, breakdown.io].map(millis);
    let mut text = format!("running;dur={running:.3}, waiting;dur={waiting:.3}, io;dur={io:.3}");
    for (class, time) in breakdown.longest_holders() {
        let _ = write!(text, ", held;dur={:.3};desc=\"", millis(*time));
        for byte in class.bytes() {
            // Many parsers split at commas and semicolons, even inside quotes.
            if (b' '..=b'~').contains(&byte) && !b"\"\\%,;".contains(&byte) {
                text.push(byte.into());
            } else {
                let _ = write!(text, "%{byte:02X}");
            }
        }
        text.push('"');
    }
    HeaderValue::try_from(text).expect("it is printable ASCII")
}
