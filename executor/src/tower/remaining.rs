//! Knowing when a response is whole, which may be before its body says that it has ended.

use bytes::Buf;
use http::StatusCode;
use http::header::CONTENT_LENGTH;
use http::response::Parts;
use http_body::SizeHint;

/// How many more bytes the client expects. `None` if only the end of the body will tell.
///
/// A server may drop a body as soon as this is zero, without polling it to its end.
#[derive(Clone, Copy)]
pub(super) struct Remaining(Option<u64>);

impl Remaining {
    pub(super) const ZERO: Self = Self(Some(0));

    /// The count before the first frame. `is_head` says whether the request's method was HEAD.
    pub(super) fn new(response: &Parts, is_head: bool, size: SizeHint) -> Self {
        let has_no_content = is_head
            || response.status.is_informational()
            || matches!(response.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        if has_no_content {
            return Self::ZERO;
        }
        let declared = response.headers.get(CONTENT_LENGTH);
        Self(declared.and_then(|length| length.to_str().ok()?.parse().ok()).or(size.exact()))
    }

    pub(super) fn subtract(&mut self, data: &impl Buf) {
        self.0 = self.0.map(|bytes| bytes.saturating_sub(data.remaining() as u64));
    }

    pub(super) fn is_zero(self) -> bool {
        self.0 == Some(0)
    }
}
