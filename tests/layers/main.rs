//! Modules depend one way, and the architecture page says which way.

#![forbid(unsafe_code)]

mod fixtures;
mod imports;
mod paths;
mod rules;

use std::fs;
use std::path::{Path, PathBuf};

use crate::imports::Imports;

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

fn executor() -> Imports {
    let mut imports = Imports::read(&in_repository("executor/src"));
    // The types are recursive: a task names its executor, whose inboxes hold tasks.
    let of_task = imports.by_file.get_mut("raw_task/meta.rs").unwrap();
    of_task.remove("shared.rs").expect("the exception is still needed");
    imports
}

fn assert_no_cycle(imports: &Imports) {
    if let Some(cycle) = rules::find_cycle(imports) {
        panic!("files import one another in a cycle:\n{}", cycle.join("\n"));
    }
}

#[test]
fn the_executor_has_no_import_cycle() {
    assert_no_cycle(&executor());
}

#[test]
fn the_policies_have_no_import_cycle() {
    assert_no_cycle(&Imports::read(&in_repository("policies/src")));
}

#[test]
fn the_executor_follows_the_layers_of_the_architecture_page() {
    let page = fs::read_to_string(in_repository("docs/architecture.md")).unwrap();
    let faults = rules::layer_faults(&executor(), &page);
    assert!(faults.is_empty(), "docs/architecture.md and the code differ:\n{}", faults.join("\n"));
}
