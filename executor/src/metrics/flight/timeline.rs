//! Writing the rings in the JSON form of the Trace Event Format, which Perfetto opens.

use std::fmt;
use std::io::{self, BufWriter, Write};

use quantime_policies::Nanos;

use super::breakdown::{Breakdown, held_by};
use super::ring::{JobKey, Turn};
use super::rings::{Flight, SlowJob};
use crate::metrics::json::Quoted;
use crate::scheduler::TurnEnd;

/// How much of the time before a slow job's arrival its timeline shows.
const LEAD_IN: Nanos = Nanos::from_micros(1_000_000);

/// The format's unit.
struct Micros(Nanos);

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:03}", self.0.get() / 1_000, self.0.get() % 1_000)
    }
}

/// Writes all that the rings hold.
pub(crate) fn write_timeline(flight: &Flight, output: &mut dyn Write) -> io::Result<()> {
    write_around(flight, None, output)
}

/// Writes the turns from a little before the arrival of a `slow` job, which gets a track of its own.
pub(super) fn write_around(
    flight: &Flight,
    slow: Option<&SlowJob>,
    output: &mut dyn Write,
) -> io::Result<()> {
    let from = slow.map_or(Nanos::ZERO, |job| job.arrival - LEAD_IN);
    // All is copied first, since the cores go on overwriting the oldest turns.
    let cores = Vec::from_iter(flight.rings.iter().map(|ring| {
        let mut turns = Vec::from_iter(ring.newest_first().take_while(|turn| turn.end >= from));
        turns.reverse();
        turns
    }));
    let breakdown = slow.map(|job| {
        let ring = &flight.rings[job.core];
        // What its own turns do not account for, a cancelled job waited at the end.
        let own = cores[job.core].iter().filter(|turn| turn.job == job.key);
        let waited = own.fold(Nanos::ZERO, |sum, turn| sum + (turn.start - turn.ready_since));
        let last_wait = Nanos::from(job.times.waiting.saturating_sub(job.times.blocked)) - waited;
        let ready_since = if job.is_cancelled { job.end - last_wait } else { job.end };
        let held_by = held_by(ring, job.key, job.arrival..job.end, ready_since);
        Breakdown::new(
            ring.name(Some(job.class)),
            job.times,
            (job.end - job.arrival).into(),
            held_by,
        )
    });
    let mut keys =
        Vec::from_iter(cores.iter().flatten().map(|turn| turn.job).chain(slow.map(|job| job.key)));
    keys.sort_unstable();
    keys.dedup();
    let number = |key: JobKey| keys.partition_point(|&other| other <= key);

    let output = &mut BufWriter::new(output);
    write!(
        output,
        r#"{{"traceEvents":[{{"ph":"M","pid":1,"name":"process_name","args":{{"name":"quantime"}}}}"#
    )?;
    for (core, (ring, turns)) in flight.rings.iter().zip(&cores).enumerate() {
        // Perfetto takes the thread whose id is the process's for its main thread.
        let track = core + 2;
        name_track(output, track, format_args!("core {core}"))?;
        for (index, turn) in turns.iter().enumerate() {
            open_slice(output, track, ring.name(turn.job_class()), turn.start, turn.end)?;
            if turn.job != JobKey::SERVICE {
                write!(
                    output,
                    r#""job":{},"waited_us":{},"#,
                    number(turn.job),
                    Micros(turn.start - turn.ready_since)
                )?;
            }
            write!(output, r#""ended":"{}"}}}}"#, reason(turn, &turns[index + 1..]))?;
        }
    }
    if let Some((job, breakdown)) = slow.zip(breakdown) {
        let track = cores.len() + 2;
        name_track(output, track, format_args!("slow job"))?;
        open_slice(output, track, &breakdown.class, job.arrival, job.end)?;
        let ended = if job.is_cancelled { "cancelled" } else { "finished" };
        let why = breakdown.to_string();
        write!(
            output,
            r#""job":{},"ended":"{ended}","why":{}}}}}"#,
            number(job.key),
            Quoted(&why)
        )?;
    }
    writeln!(output, "\n]}}")?;
    output.flush()
}

fn name_track(output: &mut impl Write, track: usize, name: fmt::Arguments<'_>) -> io::Result<()> {
    write!(
        output,
        ",\n{{\"ph\":\"M\",\"pid\":1,\"tid\":{track},\"name\":\"thread_name\",\"args\":{{\"name\":\"{name}\"}}}}"
    )
}

/// Writes a slice up to its arguments. The caller writes those, and closes both objects.
fn open_slice(
    output: &mut impl Write,
    track: usize,
    name: &str,
    start: Nanos,
    end: Nanos,
) -> io::Result<()> {
    let (name, length, start) = (Quoted(name), Micros(end - start), Micros(start));
    write!(
        output,
        ",\n{{\"ph\":\"X\",\"pid\":1,\"tid\":{track},\"name\":{name},\"ts\":{start},\"dur\":{length},\"args\":{{"
    )
}

fn reason(turn: &Turn, later: &[Turn]) -> &'static str {
    // A newcomer that was taken in during a pause ends the turn only then.
    let is_displaced = || {
        let mut jobs = later.iter().map(|next| next.job).filter(|&job| job != JobKey::SERVICE);
        turn.job != JobKey::SERVICE && jobs.next().is_some_and(|next| next != turn.job)
    };
    match turn.why {
        TurnEnd::Paused if is_displaced() => "preempted",
        TurnEnd::Paused => "paused",
        TurnEnd::Expired => "expired",
        TurnEnd::Preempted => "preempted",
        TurnEnd::Yielded => "yielded",
        TurnEnd::Blocked => "blocked",
        TurnEnd::Finished => "finished",
        TurnEnd::Cancelled => "cancelled",
    }
}
