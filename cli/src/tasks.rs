//! How many tasks a job has, as `--tasks` and `--class` give it.

use quantime_model::Workload;

pub fn parse_tasks(text: &str) -> Result<u32, String> {
    let tasks = text.parse().ok().filter(|tasks| (1..=Workload::MOST_TASKS).contains(tasks));
    tasks.ok_or_else(|| format!("expected a whole number from 1 to {}", Workload::MOST_TASKS))
}

/// For the end of a title. It is empty if every job is one task.
pub fn show_tasks(workload: &Workload) -> String {
    let counts = || workload.classes().iter().map(|class| class.tasks.unwrap_or(1));
    match (counts().min(), counts().max()) {
        (Some(least), Some(most)) if least < most => format!(" of {least} to {most} tasks"),
        (_, Some(most)) if most > 1 => format!(" of {most} tasks"),
        _ => String::new(),
    }
}
