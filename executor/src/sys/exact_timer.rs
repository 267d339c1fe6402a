//! A timerfd in tokio's driver.

use std::io;
use std::os::fd::OwnedFd;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

pub(crate) struct ExactTimer {
    file: AsyncFd<OwnedFd>,
    rings_at: Option<Instant>,
}

/// Makes the timer if there is none. It may be ready early.
pub(crate) fn poll(
    timer: &mut Option<ExactTimer>,
    deadline: Instant,
    cx: &mut Context<'_>,
) -> io::Result<Poll<()>> {
    let ExactTimer { file, rings_at } = match timer {
        Some(timer) => timer,
        None => {
            let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
            let file = timerfd_create(TimerfdClockId::Monotonic, flags)?;
            // SAFETY: an `OwnedFd` keeps its one descriptor open until it is dropped, and we
            // never take it mutably.
            let file = unsafe { AsyncFd::register_with_interest(file, Interest::READABLE) }?;
            timer.insert(ExactTimer { file, rings_at: None })
        }
    };
    if let Poll::Ready(guard) = file.poll_read_ready(cx)? {
        // Setting the timer again clears it, so it need not be read.
        { guard }.clear_ready();
        *rings_at = None;
        return Ok(Poll::Ready(()));
    }
    // Ringing early costs less than a system call for each timeout that moves later.
    if rings_at.is_none_or(|rings_at| deadline < rings_at) {
        // Zero would turn it off.
        let left = deadline.saturating_duration_since(Instant::now()).max(Duration::from_nanos(1));
        let it_value = Timespec::try_from(left).map_err(io::Error::other)?;
        let once = Itimerspec { it_interval: Timespec::default(), it_value };
        timerfd_settime(&*file, TimerfdTimerFlags::empty(), &once)?;
        *rings_at = Some(deadline);
    }
    Ok(Poll::Pending)
}
