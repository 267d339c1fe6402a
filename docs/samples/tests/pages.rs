//! No sample of the manual escapes the tests.

use std::fs;
use std::path::Path;

/// Fences that rustdoc compiles. It skips `rust,ignore`, and any tag that is misspelt.
const COMPILED: [&str; 2] = ["rust", "rust,no_run"];
/// `diff` is not among them, since it would hold Rust that nothing compiles.
const NOT_RUST: [&str; 6] = ["csv", "json", "nginx", "sh", "text", "toml"];

fn read(path: &str) -> String {
    let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path));
    text.expect(path).replace("\r\n", "\n")
}

/// Paths from the root of the repository.
fn pages() -> Vec<String> {
    let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("..")).unwrap();
    let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    let pages = names.filter(|name| name.ends_with(".md")).map(|name| format!("docs/{name}"));
    pages.chain(["README.md".to_owned()]).collect()
}

/// The tag and the text of each fenced block.
fn blocks(page: &str) -> Vec<(String, String)> {
    let text = read(page);
    let mut lines = text.lines();
    let mut blocks = Vec::new();
    while let Some(tag) = lines.find_map(|line| line.trim_start().strip_prefix("```")) {
        let code = lines.by_ref().take_while(|line| line.trim() != "```");
        blocks.push((tag.to_owned(), code.flat_map(|line| [line, "\n"]).collect()));
    }
    blocks
}

/// The lines that say something, without their indentation.
fn bare(text: &str) -> String {
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    lines.flat_map(|line| [line, "\n"]).collect()
}

#[test]
fn every_page_is_a_doctest() {
    let hooks = read("docs/samples/src/lib.rs");
    for page in pages() {
        let path = page.strip_prefix("docs/").map_or(format!("../{page}"), str::to_owned);
        let hook = format!("#[doc = include_str!(\"../../{path}\")]");
        assert!(hooks.lines().any(|line| line == hook), "docs/samples/src/lib.rs lacks {hook}");
    }
}

#[test]
fn every_rust_sample_is_compiled_and_shown_whole() {
    for page in pages() {
        for (tag, code) in blocks(&page) {
            if NOT_RUST.contains(&&*tag) {
                continue;
            }
            assert!(COMPILED.contains(&&*tag), "{page}: `{tag}` is not a known tag:\n{code}");
            // rustdoc would hide such a line, but these pages are read as plain Markdown.
            let is_hidden = |line: &str| line == "#" || line.starts_with("# ");
            assert!(!bare(&code).lines().any(is_hidden), "{page} has a hidden line:\n{code}");
        }
    }
}

#[test]
fn the_nginx_sample_is_from_the_file_that_is_tested() {
    let file = bare(&read("examples/service/nginx.conf"));
    let mut blocks = blocks("docs/production.md").into_iter();
    let (_, sample) = blocks.find(|(tag, _)| tag == "nginx").unwrap();
    // The sample may leave out a whole paragraph, such as the location for WebSockets.
    for paragraph in sample.split("\n\n") {
        assert!(file.contains(&bare(paragraph)), "{paragraph}");
    }
}
