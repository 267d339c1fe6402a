//! `quantime completions`: a completion script for a shell.

use clap::{Args, Command};
use clap_complete::Shell;

#[derive(Args)]
pub(crate) struct Options {
    /// The shell that will read the script
    shell: Shell,
}

pub(crate) fn run(options: &Options, mut command: Command) -> String {
    // Not straight to standard output, since `generate` panics on a closed pipe.
    let mut script = Vec::new();
    let name = command.get_name().to_owned();
    clap_complete::generate(options.shell, &mut command, name, &mut script);
    String::from_utf8_lossy(&script).trim_end().to_owned()
}
