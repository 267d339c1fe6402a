//! Finding the epoll instance behind a tokio runtime, so that a worker can sleep until it has events.
//!
//! tokio does not give out that descriptor. So we register a pipe with the runtime, and look in
//! `/proc` for the instance that watches it.

use tokio::runtime::Handle;

/// The I/O driver of a runtime that shares a worker's thread.
pub(crate) struct IoDriver(pub(super) Handle);

impl IoDriver {
    /// The descriptor, which is open for as long as the runtime runs. It is `None` without `/proc`.
    #[cfg(target_os = "linux")]
    pub(crate) fn epoll(&self) -> Option<i32> {
        use std::fs;
        use std::os::fd::AsRawFd;
        use std::os::unix::fs::MetadataExt;

        let _entered = self.0.enter();
        let (pipe, _other_end) = tokio::net::unix::pipe::pipe().ok()?;
        let number = pipe.as_raw_fd().to_string();
        let inode = fs::metadata(format!("/proc/self/fd/{number}")).ok()?.ino();
        let inode = format!("ino:{inode:x}");
        let names_pipe = |line: &str| {
            let mut words = line.split_whitespace();
            words.next() == Some("tfd:")
                && words.next() == Some(&number)
                && words.any(|word| word == inode)
        };
        fs::read_dir("/proc/self/fd").ok()?.flatten().find_map(|entry| {
            fs::read_link(entry.path()).ok().filter(|to| to.ends_with("anon_inode:[eventpoll]"))?;
            let epoll: i32 = entry.file_name().to_str()?.parse().ok()?;
            let watched = fs::read_to_string(format!("/proc/self/fdinfo/{epoll}")).ok()?;
            watched.lines().any(names_pipe).then_some(epoll)
        })
    }

    #[cfg(not(target_os = "linux"))]
    pub(crate) fn epoll(&self) -> Option<i32> {
        let Self(_runtime) = self;
        None
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn each_runtime_is_told_from_the_others() {
        let build = || tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
        let runtimes = [build(), build()];
        let [first, second] =
            runtimes.each_ref().map(|runtime| IoDriver(runtime.handle().clone()).epoll().unwrap());
        assert_ne!(first, second);
    }
}
