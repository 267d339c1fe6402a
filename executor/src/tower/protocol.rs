//! Telling a client that its request failed, in the terms of plain HTTP or of gRPC.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use axum::response::IntoResponse;
use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode};

use crate::{JoinError, SubmitError};

const GRPC: &str = "application/grpc";

/// The time that a gRPC client will wait. A header that is malformed is left for the server to refuse.
pub(super) fn grpc_timeout(headers: &HeaderMap) -> Option<Duration> {
    let (unit, digits) = headers.get("grpc-timeout")?.as_bytes().split_last()?;
    let unit = match unit {
        b'H' => Duration::from_secs(3_600),
        b'M' => Duration::from_secs(60),
        b'S' => Duration::from_secs(1),
        b'm' => Duration::from_millis(1),
        b'u' => Duration::from_micros(1),
        b'n' => Duration::from_nanos(1),
        _ => return None,
    };
    let is_valid = digits.len() <= 8 && digits.iter().all(u8::is_ascii_digit);
    Some(unit * str::from_utf8(digits).ok().filter(|_| is_valid)?.parse().ok()?)
}

/// Why the layer answers in place of the inner service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Failure {
    /// A latency target, a limit or a shutdown refused or dropped the job. The handler has not run.
    Refused,
    /// A shutdown cancelled the job, or the executor is gone.
    Cancelled,
    /// The policy dropped the job for its deadline.
    Late,
    Panicked,
}

impl Failure {
    pub(super) fn of(error: &JoinError) -> Self {
        if error.is_panic() {
            Self::Panicked
        } else if error.is_hopeless() {
            Self::Late
        } else {
            Self::Cancelled
        }
    }

    /// The fields that end a gRPC call: its trailers, or its headers if it has no body.
    pub(super) fn grpc_status(self) -> HeaderMap {
        const DEADLINE_EXCEEDED: u16 = 4;
        const INTERNAL: u16 = 13;
        const UNAVAILABLE: u16 = 14;
        // gRPC wants the message percent-encoded. A panic's own text is not for clients.
        let (code, message) = match self {
            Self::Refused => (UNAVAILABLE, "the%20server%20is%20full%20or%20shutting%20down"),
            Self::Cancelled => (UNAVAILABLE, "the%20server%20is%20shutting%20down"),
            Self::Late => (DEADLINE_EXCEEDED, "the%20deadline%20could%20not%20be%20met"),
            Self::Panicked => (INTERNAL, "the%20handler%20panicked"),
        };
        let mut fields = HeaderMap::new();
        fields.insert("grpc-status", code.into());
        fields.insert("grpc-message", HeaderValue::from_static(message));
        fields
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protocol {
    /// gRPC-Web is among these, since it does not put its status in trailers.
    Http,
    Grpc,
}

impl Protocol {
    #[inline]
    pub(super) fn of_request<B>(request: &Request<B>) -> Self {
        // Every gRPC call is a POST, which spares other requests the look-up.
        if request.method() == Method::POST {
            Self::of_content(request.headers())
        } else {
            Self::Http
        }
    }

    pub(super) fn of_content(headers: &HeaderMap) -> Self {
        let content_type = headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
        match content_type.and_then(|name| name.strip_prefix(GRPC.as_bytes())) {
            Some([] | [b'+' | b';', ..]) => Self::Grpc,
            _ => Self::Http,
        }
    }

    /// The response to a request that failed before its own response began. The client is told to stay
    /// away for at least `least_seconds`.
    pub(super) fn response<B: Default>(self, failure: Failure, least_seconds: u64) -> Response<B> {
        // Clients that were refused together must not return together.
        let least = u128::from(least_seconds) * 1_000;
        let millis = least + u128::from(RandomState::new().hash_one(())) % (least + 1_000);
        let retry_after_seconds = u64::try_from(millis / 1_000).unwrap_or(u64::MAX);
        let mut response = Response::new(B::default());
        match (self, failure) {
            (Self::Http, Failure::Panicked) => {
                *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
            }
            (Self::Http, _) => {
                *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
                response.headers_mut().insert(RETRY_AFTER, retry_after_seconds.into());
            }
            (Self::Grpc, _) => {
                let headers = response.headers_mut();
                *headers = failure.grpc_status();
                headers.insert(CONTENT_TYPE, HeaderValue::from_static(GRPC));
                if matches!(failure, Failure::Refused | Failure::Cancelled) {
                    headers.insert(RETRY_AFTER, retry_after_seconds.into());
                    // By gRFC A6 it has 32 bits, and a negative value forbids the retry.
                    let pushback = i32::try_from(millis).unwrap_or(i32::MAX);
                    headers.insert("grpc-retry-pushback-ms", pushback.into());
                }
            }
        }
        response
    }
}

/// A 503, so that an axum handler can pass on a refusal of [`try_run`](crate::try_run) with `?`.
impl IntoResponse for SubmitError {
    fn into_response(self) -> axum::response::Response {
        Protocol::Http.response(Failure::Refused, 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grpc_timeout_is_read_in_each_unit_or_not_at_all() {
        let read = |text: &'static str| {
            let mut headers = HeaderMap::new();
            headers.insert("grpc-timeout", HeaderValue::from_static(text));
            grpc_timeout(&headers).map(|timeout| timeout.as_secs_f64())
        };
        let valid = ["99999999H", "2M", "3S", "250m", "5u", "0n"].map(read);
        assert_eq!(valid, [99_999_999.0 * 3_600.0, 120.0, 3.0, 0.25, 5e-6, 0.0].map(Some));
        assert_eq!(["", "S", "5", "5s", "+5S", "1.5S", "123456789n"].map(read), [None; 7]);
    }
}
