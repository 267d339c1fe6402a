//! The processor: its name, and the time that a thread has had on it.

use std::fs;
use std::time::Duration;

use quantime_model::Cpu;

/// The CPU time that the calling thread has used, on Linux and macOS. It costs a system call.
///
/// The difference over a closure is that job's size, however long it waited for the core.
pub fn thread_cpu_time() -> Option<Duration> {
    crate::sys::thread_cpu_time()
}

/// This machine's processor. Outside Linux, only its architecture is known.
pub fn current_cpu() -> Cpu {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |wanted: &str| {
        info.lines()
            .filter_map(|line| line.split_once(':'))
            .find(|(name, _)| name.trim() == wanted)
            .map(|(_, value)| value.trim())
    };
    let cache = |index: u32| {
        let read = |file: &str| {
            fs::read_to_string(format!("/sys/devices/system/cpu/cpu0/cache/index{index}/{file}"))
                .ok()
        };
        Some(format!(
            "L{} {} {}",
            read("level")?.trim(),
            read("type")?.trim(),
            read("size")?.trim()
        ))
    };
    // Virtual machines give several generations one name.
    let details = ["cpu family", "model", "CPU implementer", "CPU part"]
        .into_iter()
        .filter_map(|name| Some(format!(", {name} {}", field(name)?)));
    let mut cpu = Cpu::default();
    cpu.model = field("model name").unwrap_or(std::env::consts::ARCH).to_owned()
        + &details.collect::<String>();
    cpu.caches = (0..).map_while(cache).collect();
    cpu
}
