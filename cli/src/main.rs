//! The `quantime` command.

#![forbid(unsafe_code)]

fn main() -> std::process::ExitCode {
    quantime_cli::main()
}
