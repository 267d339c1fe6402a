//! A latency target covers a job's waits, and the spread of its class's sizes. `--nocapture` shows the figures.

use std::time::Duration;

use quantime::time::{now, sleep, sleep_until};
use quantime::{Handle, Job, JobHandle, checkpoint};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::real_traffic::Service;
use crate::rig::{Rig, ms, us};
use crate::traffic::exponential;

const TARGET: Duration = ms(500);

#[test]
fn it_holds_on_random_workloads() {
    let figures = |seed: u64| {
        let service = Service::random(seed);
        let run = |load: f64| {
            service.run(&Rig::with("auto", |it| it.latency_target(service.target)), load)
        };
        let routes = run(0.5).routes;
        let [refused, sent] = [
            routes.iter().map(|it| it.refused).sum::<usize>(),
            routes.iter().map(|it| it.sent).sum(),
        ];
        let (refused, goodput) = (refused as f64 / sent as f64, run(2.0).goodput);
        println!("{seed}: refused at load 0.5 {refused:.4}, goodput at load 2 {goodput:.3}");
        (refused, goodput)
    };
    let all = Vec::from_iter((0..30).map(figures));
    assert!(all.iter().all(|&(refused, goodput)| refused < 0.005 && goodput >= 0.85), "{all:.3?}");
}

/// All are of one class.
#[derive(Clone, Copy, Default)]
struct Request {
    arrival: Duration,
    size: Duration,
    /// Before its work, and after it.
    waits: [Duration; 2],
    describe: Option<fn(Duration) -> Job>,
    /// Whether a second task of the job does the work, as under `spawn_sync`.
    is_parallel: bool,
}

/// Poisson arrivals with a mean `gap`, for that many `seconds`.
fn arrivals(
    gap: Duration,
    seconds: u64,
    mut request: impl FnMut(&mut Pcg64) -> Request,
) -> Vec<Request> {
    let (random, mut arrival) = (&mut Pcg64::seed_from_u64(7), Duration::ZERO);
    let next = || {
        arrival += gap.mul_f64(exponential(random));
        (arrival.as_secs() < seconds).then(|| Request { arrival, ..request(random) })
    };
    Vec::from_iter(std::iter::from_fn(next))
}

fn of_size(size: Duration) -> Request {
    Request { size, ..Request::default() }
}

/// Gives each request with its response time, if it was served.
fn serve(policy: &'static str, mut requests: Vec<Request>) -> Vec<(Request, Option<Duration>)> {
    let rig = Rig::with(policy, |builder| builder.latency_target(TARGET));
    requests.sort_by_key(|request| request.arrival);
    rig.block_on(async {
        let (start, mut jobs) = (now(), Vec::new());
        for &Request { arrival, size, waits, describe, is_parallel } in &requests {
            sleep_until(start + arrival).await;
            let clock = rig.cpu.clock.clone();
            let work = async move {
                let steps = size.div_duration_f64(ms(1)).ceil() as u32;
                for _ in 0..steps {
                    checkpoint().await;
                    clock.advance(size / steps);
                }
            };
            let request = async move {
                sleep_until(now() + waits[0]).await;
                match is_parallel {
                    true => JobHandle::current().unwrap().spawn(work).await.unwrap(),
                    false => work.await,
                }
                sleep_until(now() + waits[1]).await;
                now() - (start + arrival)
            };
            let job = describe.map_or_else(Job::new, |describe| describe(size));
            jobs.push(job.try_submit_on(&Handle::current(), request));
        }
        let responses = jobs.into_iter().map(|job| async { job.ok()?.await.ok() });
        requests.into_iter().zip(futures::future::join_all(responses).await).collect()
    })
}

fn refused(served: &[(Request, Option<Duration>)], is_counted: impl Fn(&Request) -> bool) -> f64 {
    let counted = || served.iter().filter(|(request, _)| is_counted(request));
    let share = counted().filter(|it| it.1.is_none()).count() as f64 / counted().count() as f64;
    println!("refused {share:.4}");
    share
}

/// Of the requests that arrive from the third second on.
fn goodput(served: &[(Request, Option<Duration>)]) -> f64 {
    let is_good = |(request, response): &&(Request, Option<Duration>)| {
        request.arrival >= ms(2_000) && response.is_some_and(|time| time <= TARGET)
    };
    let useful: Duration = served.iter().filter(is_good).map(|(request, _)| request.size).sum();
    let goodput = useful.div_duration_f64(served.last().unwrap().0.arrival - ms(2_000));
    println!("goodput {goodput:.3}");
    goodput
}

#[test]
fn an_overload_leaves_time_for_the_usual_waits() {
    // Under `fcfs` no job starts while another can run, so a wait before the work leaves the core idle.
    for (policy, least) in [("auto", 0.85), ("rr", 0.85), ("fcfs", 0.45)] {
        for (size, waits) in [(10, [300, 0]), (10, [0, 300]), (4, [200, 200]), (30, [250, 0])] {
            let request = Request { waits: waits.map(ms), ..of_size(ms(size)) };
            let served = serve(policy, arrivals(ms(size) / 2, 10, |_| request));
            assert!(goodput(&served) > least, "{policy}: {size}, {waits:?}");
        }
    }
}

#[test]
fn a_burst_is_cut_to_what_fits_after_its_wait() {
    let request = Request { waits: [ms(300), ms(0)], ..of_size(ms(10)) };
    let mut requests = arrivals(ms(100), 2, |_| request);
    requests.extend([Request { arrival: ms(3_000), ..request }; 100]);
    let burst = serve("auto", requests).into_iter().filter(|it| it.0.arrival == ms(3_000));
    let responses = Vec::from_iter(burst.filter_map(|it| it.1));
    assert!(responses.len() >= 7 && responses.iter().all(|&it| it <= TARGET), "{responses:?}");
}

#[test]
fn waits_alone_refuse_nobody() {
    for wait in [300, 450, 5_000] {
        let request = Request { waits: [ms(wait), ms(0)], ..of_size(ms(5)) };
        assert!(refused(&serve("auto", arrivals(ms(10), 10, |_| request)), |_| true) < 0.005);
    }
}

#[test]
fn slow_first_jobs_are_soon_forgotten() {
    for (size, first, count) in [(50, 2_000, 1), (5, 400, 1), (20, 1_000, 3)] {
        let mut requests = arrivals(ms(2 * size), 15, |_| of_size(ms(size)));
        requests[..count].iter_mut().for_each(|request| request.size = ms(first));
        let from = ms(first) * count as u32 + 4 * TARGET;
        assert!(refused(&serve("auto", requests), |it| it.arrival > from) < 0.005, "{size}");
    }
}

#[test]
fn hits_are_admitted_while_misses_run() {
    for miss in [150, 300, 450] {
        let request = |step: u32| {
            let is_miss = [10, 35, 60].contains(&(step % 750));
            Request { arrival: ms(4) * step, ..of_size(if is_miss { ms(miss) } else { us(20) }) }
        };
        let served = serve("auto", Vec::from_iter((0..2_250).map(request)));
        assert!(refused(&served, |_| true) < 0.005, "{miss}");
    }
}

#[test]
fn an_overload_of_rare_misses_is_still_refused() {
    let size = |random: &mut Pcg64| if random.random_bool(0.05) { ms(50) } else { us(20) };
    let served = serve("auto", arrivals(us(1_250), 15, |random| of_size(size(random))));
    assert!(goodput(&served) > 0.8);
}

#[test]
fn a_route_of_varied_sizes_is_seldom_refused_and_recovers_from_a_burst() {
    // The traffic begins when the burst has been served, or well before it comes.
    for (at, from) in [(ms(0), ms(1_600)), (ms(20_000), ms(0))] {
        let request = |size| Request { is_parallel: true, ..of_size(size) };
        let size = |random: &mut Pcg64| ms(2).mul_f64(75_f64.powf(random.random()));
        let mut requests = arrivals(ms(53), 40, |random| request(size(random)));
        requests.retain(|request| request.arrival >= from);
        requests.extend([Request { arrival: at, ..request(ms(50)) }; 32]);
        let served = serve("auto", requests);
        let at = at.max(from);
        let soon = refused(&served, |it| it.arrival > at && it.arrival < at + ms(4_000));
        let later = refused(&served, |it| it.arrival > at + ms(4_000));
        assert!(soon < 0.15 && later < 0.02, "{at:?}");
    }
}

#[test]
fn hints_tell_the_cheap_jobs_of_a_class_from_the_dear() {
    let hints: [fn(Duration) -> Job; 2] =
        [|size| Job::new().size(size), |size| Job::new().units(size.as_micros() as u64)];
    for describe in hints.map(Some) {
        let size = |random: &mut Pcg64| if random.random_bool(0.5) { ms(20) } else { us(200) };
        let request = |random: &mut Pcg64| Request { describe, ..of_size(size(random)) };
        let served = serve("auto", arrivals(ms(5), 8, request));
        assert!(refused(&served, |it| it.size < ms(1)) < 0.005 && goodput(&served) > 0.9);
    }
}

#[test]
fn a_hint_counts_before_any_job_has_ended_and_a_false_one_does_no_harm() {
    let rig = Rig::with("auto", |builder| builder.latency_target(TARGET));
    let submit = |_| Job::new().size(ms(100)).try_submit_on(&rig.executor.handle(), sleep(ms(1)));
    assert!((4..8).contains(&(0..100).flat_map(submit).count()));
    let liar = Request { describe: Some(|_| Job::new().size(us(1))), ..of_size(ms(10)) };
    assert!(goodput(&serve("auto", arrivals(ms(5), 8, |_| liar))) > 0.9);
}
