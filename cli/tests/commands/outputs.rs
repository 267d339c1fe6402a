//! No command saves a file over one that it reads or prints to.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use crate::command::{FOLDER, assert_refused, output, read_file, write_file};

const PROFILE: &str = include_str!("../../../model/tests/fixtures/profile-v1.json");
const SIZES: &str = "1ms\n2ms\n9ms\n";
const SAVING: [&str; 4] = [
    "tune --jobs 100 --report",
    "simulate --jobs 100 --load 0.3,0.5 --plot",
    "predict --load 0.3,0.5 --plot",
    "bench --jobs 100 --load 0.3,0.5 --plot",
];

/// Writes the file, and gives other ways to reach it.
fn write_with_aliases(name: &str, text: &str) -> Vec<String> {
    write_file(name, text);
    let inside = |name: &str| Path::new(FOLDER).join(name);
    let fresh = |suffix: &str| {
        let alias = format!("{name}.{suffix}");
        // An earlier run may have left it.
        let _ = fs::remove_file(inside(&alias));
        alias
    };
    fs::create_dir_all(inside("below")).unwrap();
    let hard = fresh("hard");
    fs::hard_link(inside(name), inside(&hard)).unwrap();
    let mut aliases = vec![name.to_owned(), format!("./below/../{name}"), hard];
    #[cfg(unix)]
    {
        let soft = fresh("soft");
        std::os::unix::fs::symlink(name, inside(&soft)).unwrap();
        aliases.push(soft);
    }
    aliases
}

#[test]
fn an_input_is_refused_as_an_output_by_any_name() {
    for (flag, name, text, commands) in [
        ("--trace", "kept.txt", SIZES, &SAVING[..]),
        ("--speed", "kept.json", PROFILE, &SAVING[..3]),
    ] {
        for alias in write_with_aliases(name, text) {
            for command in commands {
                assert_refused(
                    &format!("{command} {alias} {flag} {name}"),
                    &["same file", flag, &alias],
                );
                assert_refused(
                    &format!("{command} {name} {flag} {alias}"),
                    &["same file", flag, &alias],
                );
            }
        }
        assert_eq!(read_file(name), text);
    }
}

#[test]
fn a_redirected_stream_is_refused_as_an_output() {
    write_file("stream.txt", SIZES);
    let open = || {
        File::options().read(true).append(true).open(Path::new(FOLDER).join("stream.txt")).unwrap()
    };
    let command = |line: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_quantime"));
        command.args(line.split(' ')).current_dir(FOLDER);
        command
    };
    for (run, stream) in [
        (command("tune --trace - --report stream.txt").stdin(open()).output(), "standard input"),
        (command("calibrate --output stream.txt").stdout(open()).output(), "standard output"),
    ] {
        let run = run.unwrap();
        let message = String::from_utf8(run.stderr).unwrap();
        assert!(run.status.code() == Some(2) && message.contains(stream), "{message}");
    }
    assert_eq!(read_file("stream.txt"), SIZES);
}

#[test]
fn another_file_with_the_same_text_is_replaced() {
    write_file("original.txt", SIZES);
    write_file("copy.txt", SIZES);
    output("predict --load 0.3,0.5 --trace original.txt --plot copy.txt");
    assert!(read_file("copy.txt").contains("<svg"));
}

#[cfg(unix)]
#[test]
fn a_file_that_is_replaced_keeps_its_permissions() {
    use std::os::unix::fs::PermissionsExt;

    let path = Path::new(FOLDER).join("private.svg");
    for mode in [0o600, 0o664] {
        write_file("private.svg", "");
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        output("predict --load 0.3,0.5 --plot private.svg");
        assert!(read_file("private.svg").contains("<svg"));
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, mode);
    }
}
