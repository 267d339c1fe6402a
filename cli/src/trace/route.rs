//! The route of a request line or a URL, so that one handler's requests make one class.

use std::borrow::Cow;

const PLACEHOLDER: &str = "{id}";

fn is_id(segment: &str) -> bool {
    let is_uuid = || {
        segment.split('-').map(str::len).eq([8, 4, 4, 4, 12])
            && segment.bytes().all(|byte| byte == b'-' || byte.is_ascii_hexdigit())
    };
    !segment.is_empty() && (segment.bytes().all(|byte| byte.is_ascii_digit()) || is_uuid())
}

/// `GET /users/7?full=1 HTTP/1.1` gives `GET /users/{id}`. Any other text stays as it is.
pub fn route(cell: &str) -> Cow<'_, str> {
    // Most names have nothing to drop or fold, and this runs for every row.
    if !cell.bytes().any(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'?' | b'#')) {
        return cell.into();
    }
    let is_method = |word: &str| word.bytes().all(|byte| byte.is_ascii_uppercase());
    let request = cell.split_once(' ').filter(|(method, _)| is_method(method));
    let target = request.map_or(cell, |(_, target)| target);
    if !["/", "http://", "https://"].iter().any(|start| target.starts_with(start)) {
        return cell.into();
    }
    let end = cell.find(['?', '#']).or_else(|| cell.rfind(" HTTP/")).unwrap_or(cell.len());
    let fold = |segment| if is_id(segment) { PLACEHOLDER } else { segment };
    cell[..end].split('/').map(fold).collect::<Vec<_>>().join("/").into()
}
