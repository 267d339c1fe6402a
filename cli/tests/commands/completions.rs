//! `quantime completions`.

use crate::command::{assert_refused, output};

#[test]
fn each_shell_is_told_the_commands_and_their_flags() {
    for (shell, hook) in [
        ("bash", "complete -F _quantime"),
        ("elvish", "arg-completer[quantime]"),
        ("fish", "complete -c quantime"),
        ("powershell", "Register-ArgumentCompleter"),
        ("zsh", "#compdef quantime"),
    ] {
        let (script, notes) = output(&format!("completions {shell}"));
        for word in [hook, "simulate", "working-set"] {
            assert!(script.contains(word), "{shell} lacks {word}");
        }
        assert_eq!(notes, "");
    }
}

#[test]
fn an_unknown_shell_is_refused_with_the_known_ones() {
    assert_refused("completions csh", &["csh", "bash", "zsh"]);
}
