//! Tests of the checker itself, on small crates with planted faults.

use std::fs;

use crate::imports::Imports;
use crate::rules::{find_cycle, layer_faults};

fn read(files: &[(&str, &str)]) -> Imports {
    let source = tempfile::tempdir().unwrap();
    for (name, code) in files {
        let file = source.path().join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, code).unwrap();
    }
    Imports::read(source.path())
}

/// The files of the cycle that the checker finds, if it finds one.
fn cycle(files: &[(&str, &str)]) -> Vec<String> {
    let imports = find_cycle(&read(files)).unwrap_or_default();
    imports.iter().map(|import| import.split(' ').next().unwrap().to_owned()).collect()
}

/// The cycle in a crate where a.rs imports b.rs, and b.rs holds `code`.
fn cycle_with(code: &str) -> Vec<String> {
    let root = "mod a; mod b; pub use a::{A, Old as New, run as b}; pub use std::fmt;
                pub mod policy { pub use other::Class; }";
    cycle(&[("lib.rs", root), ("a.rs", "use crate::b::B;"), ("b.rs", code)])
}

#[test]
fn every_way_to_write_an_import_closes_a_cycle() {
    for code in [
        "use crate::a::A;",
        "use crate::a;",
        "use super::a::*;",
        "use crate::{fmt, a::{self as first}};",
        "use {crate::a::A, std::fmt};",
        "use crate::A;",
        "use crate::New;",
        "fn f() { crate::b() }",
        "fn f() { use crate::a::A; }",
        "fn f() { for _ in crate::a::all::<u8>() {} }",
        "fn f() { g(u8::MAX as crate::a::Id) }",
        "struct B(pub (crate::a::A, u8));",
        "struct B { field: Vec<self::super::a::A> }",
        "impl crate::a::Trait for B {}",
        "fn f() { assert!(crate::a::holds()) }",
        "macro_rules! m { () => { $crate::a::run() } }",
        "mod inner { use super::super::a::A; }",
        "#[cfg(not(test))] use crate::a::A;",
        "#[cfg(any(unix, all(test, quantime_loom)))] use crate::a::A;",
    ] {
        assert_eq!(cycle_with(code), ["a.rs", "b.rs"], "{code}");
    }
}

#[test]
fn what_is_no_import_closes_no_cycle() {
    for code in [
        "/// See [`crate::a::A`].\nstruct B;",
        "const TEXT: &str = \"crate::a::A\";",
        "pub(crate) struct B(pub(super) u8, pub(in crate::a) u8);",
        "use a::External;",
        "use crate::fmt;",
        "use crate::policy::Class;",
        "use self::inner::C; mod inner { use super::B; }",
        "#[cfg(test)] mod tests { use crate::a::A; }",
        "#[cfg(all(test, quantime_loom))] mod models;",
        "impl B { #[cfg(test)] fn f() { crate::a::run() } }",
    ] {
        assert_eq!(cycle_with(code), [""; 0], "{code}");
    }
}

#[test]
fn a_parent_and_its_child_may_not_import_each_other() {
    let with_parent =
        |code| cycle(&[("lib.rs", "mod a;"), ("a.rs", code), ("a/tokio.rs", "use super::A;")]);
    assert_eq!(with_parent("mod tokio;"), [""; 0]);
    assert_eq!(with_parent("mod tokio; use ::tokio::Runtime; struct A(::tokio::Id);"), [""; 0]);
    assert_eq!(with_parent("mod tokio; fn f() { tokio::run() }"), ["a.rs", "a/tokio.rs"]);
}

#[test]
fn a_path_leads_to_the_file_of_its_longest_module_prefix() {
    let with_b = |code| {
        cycle(&[
            ("lib.rs", "mod a; mod b; mod c;"),
            ("a/mod.rs", "pub mod deep; pub mod leaf;"),
            ("a/deep.rs", "use crate::c::C;"),
            ("a/leaf.rs", ""),
            ("b.rs", code),
            ("c.rs", "use crate::b::B;"),
        ])
    };
    assert_eq!(with_b("use crate::a::{A, leaf::Leaf};"), [""; 0]);
    for code in ["use crate::a::deep::Deep;", "use crate::a as x; fn f() { x::deep::run() }"] {
        assert_eq!(with_b(code), ["a/deep.rs", "c.rs", "b.rs"], "{code}");
    }
}

#[test]
fn a_file_for_another_cfg_counts() {
    for declaration in [
        "#[cfg_attr(not(unix), path = \"a/other.rs\")] mod sys;",
        "#[cfg(unix)] mod sys; #[cfg(not(unix))] #[path = \"a/other.rs\"] mod sys;",
    ] {
        let parent = format!("{declaration} use sys::Timer;");
        let with_other = |code| {
            let usual = ("a/sys.rs", "use self::Timer as Own;");
            cycle(&[("lib.rs", "mod a;"), ("a.rs", &parent), usual, ("a/other.rs", code)])
        };
        assert_eq!(with_other("use self::Timer as Own;"), [""; 0]);
        assert_eq!(with_other("use super::A;"), ["a.rs", "a/other.rs"]);
    }
}

#[test]
fn an_item_that_the_root_defines_is_an_import_of_the_root() {
    let files = [("lib.rs", "mod a; pub use a::A; struct Root;"), ("a.rs", "use crate::Root;")];
    assert_eq!(cycle(&files), ["a.rs", "lib.rs"]);
}

#[test]
fn imports_must_go_down_the_table() {
    let imports = read(&[
        ("lib.rs", "mod a; mod b; mod c; pub mod inline {} #[cfg(test)] mod tests;"),
        ("a.rs", "mod part; use part::Part;"),
        ("a/part.rs", "use crate::b::B;"),
        ("b.rs", ""),
        ("c.rs", ""),
    ]);
    let faults = |rows: &[&str]| {
        let rows = String::from_iter(rows.iter().map(|row| format!("| {row} | uses `z` |\n")));
        let others = "| x |\n|---|\n| `y` |\n";
        let page =
            format!("{others}\n## Modules\n\nText.\n\n| `m` | |\n|---|---|\n{rows}\n{others}");
        layer_faults(&imports, &page)
    };
    let upward = "a/part.rs imports crate::b::B, but `b` is not below `a`";
    assert_eq!(faults(&["`a`, `c`", "`b`"]), [""; 0]);
    assert_eq!(faults(&["`a`, `b`", "`c`"]), [upward]);
    assert_eq!(faults(&["`b`", "`c`", "`a`"]), [upward]);
    assert_eq!(faults(&["`a`", "`b`"]), ["`c` is missing from the table"]);
    assert_eq!(faults(&["`a`, `c`", "`b`, `c`"]), ["`c` is in the table twice"]);
    assert_eq!(
        faults(&["`a`, `c`", "`b`, `gone`"]),
        ["`gone` is in the table, but is no top-level module with a file"]
    );
    assert_eq!(layer_faults(&imports, "No table.").len(), 3);
}
