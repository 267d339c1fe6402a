//! Naming the processor.

use std::fs;

use quantime_model::Cpu;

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
