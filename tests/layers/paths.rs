//! Finds the paths in Rust code.
//!
//! It reads tokens, so `use` trees, expressions, types and macro bodies are all treated alike. A
//! doc comment is one string token, and so holds no path.

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};

/// A path of two or more segments, as it is written. A glob's last segment is `*`.
#[derive(Clone)]
pub struct WrittenPath {
    pub segments: Vec<String>,
    /// The name that a `use` of this path brings into scope.
    pub name: String,
}

/// Lists the paths in `code`, with one for each leaf of a `use` tree.
pub fn paths_in(code: TokenStream) -> Vec<WrittenPath> {
    let mut found = Vec::new();
    scan(code, &[], &mut found);
    found
}

/// Adds the paths in `code` to `found`. Inside the braces of a `use` tree, they go on from `prefix`.
fn scan(code: TokenStream, prefix: &[String], found: &mut Vec<WrittenPath>) {
    let tokens = Vec::from_iter(code);
    let mut rest = &tokens[..];
    while let [first, after @ ..] = rest {
        rest = match (first, after) {
            // `pub(in crate::a)` imports nothing.
            (TokenTree::Ident(word), [TokenTree::Group(scope), after @ ..])
                if word == "pub" && is_visibility(scope.stream()) =>
            {
                after
            }
            (TokenTree::Group(group), _) => {
                scan(group.stream(), &[], found);
                after
            }
            (TokenTree::Ident(word), _) if word != "use" => read_path(rest, prefix.to_vec(), found),
            (TokenTree::Punct(star), _) if star.as_char() == '*' && !prefix.is_empty() => {
                read_path(rest, prefix.to_vec(), found)
            }
            // A path that starts with `::` is in another crate.
            _ => match after_separator(rest) {
                Some(after) => read_path(after, vec!["::".to_owned()], found),
                None => after,
            },
        };
    }
}

/// Reads the path at the start of `rest`, which goes on from `segments`. Returns the tokens after it.
fn read_path<'a>(
    mut rest: &'a [TokenTree],
    mut segments: Vec<String>,
    found: &mut Vec<WrittenPath>,
) -> &'a [TokenTree] {
    while let [first, after @ ..] = rest {
        match first {
            TokenTree::Group(tree) if tree.delimiter() == Delimiter::Brace => {
                scan(tree.stream(), &segments, found);
                return after;
            }
            TokenTree::Ident(word) => segments.push(word.to_string()),
            TokenTree::Punct(star) if star.as_char() == '*' => segments.push("*".to_owned()),
            _ => break,
        }
        rest = after;
        let Some(after) = after_separator(rest) else { break };
        rest = after;
    }
    if segments.len() >= 2 {
        let mut name = segments.iter().rfind(|segment| *segment != "self").cloned();
        if let [TokenTree::Ident(word), TokenTree::Ident(new_name), ..] = rest
            && word == "as"
        {
            name = Some(new_name.to_string());
            // In a cast, the next word may start a path of its own.
            if after_separator(&rest[2..]).is_none() {
                rest = &rest[2..];
            }
        }
        found.push(WrittenPath { segments, name: name.unwrap_or_default() });
    }
    rest
}

/// Returns the tokens after a leading `::`, if there is one.
fn after_separator(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    let [TokenTree::Punct(first), TokenTree::Punct(second), after @ ..] = tokens else {
        return None;
    };
    let is_separator =
        first.as_char() == ':' && first.spacing() == Spacing::Joint && second.as_char() == ':';
    is_separator.then_some(after)
}

/// Tells the scope in `pub(in a::b)` from the tuple in a field such as `pub (a::B, u8)`.
fn is_visibility(parenthesised: TokenStream) -> bool {
    parenthesised.into_iter().next().is_some_and(|first| first.to_string() == "in")
}
