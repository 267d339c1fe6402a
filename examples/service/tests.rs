//! The service over loopback. Nothing here depends on speed.

use std::net::SocketAddr;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use reqwest::{Client, StatusCode};

use crate::libraries::{Call, Library};
use crate::options::{Options, Way};
use crate::{Result, demo, serve, work};

fn options(flags: &str) -> Options {
    Options::parse_from(["service"].into_iter().chain(flags.split_whitespace()))
}

fn each_way() -> impl Iterator<Item = Options> {
    Way::value_variants().iter().map(|&way| Options { way, ..options("") })
}

async fn get(address: SocketAddr, path: &str) -> Result<(StatusCode, String)> {
    let client = Client::builder().no_proxy().timeout(Duration::from_secs(120)).build()?;
    let response = client.get(format!("http://{address}{path}")).send().await?;
    Ok((response.status(), response.text().await?))
}

#[test]
fn every_way_gives_the_same_answers() -> Result<()> {
    // The largest spans several deflate blocks, and ends within a chunk.
    let sizes = [0, 1, 37, 301];
    let expected = sizes.map(|kib| work::compress(work::text(kib).unwrap()).unwrap());
    let expected = expected.map(|answer| (StatusCode::OK, answer));
    let paths = sizes.map(|kib| format!("/compress?kib={kib}"));
    let variants = [
        "--policy srpt --hints",
        "--way preemptive --latency-target 600s",
        "--way spawn-blocking --limit 4",
        "--way spawn-blocking --adaptive aimd --latency-target 600s",
        "--way spawn-blocking --adaptive gradient2",
        "--way spawn-blocking --adaptive vegas",
    ];
    for options in each_way().chain(variants.map(options)) {
        serve(&options, async |address| {
            let answers = paths.iter().map(|path| get(address, path));
            assert_eq!(futures::future::try_join_all(answers).await?, expected, "{options:?}");
            assert_eq!(get(address, "/ping").await?, (StatusCode::OK, "pong\n".to_owned()));
            Ok(())
        })?;
    }
    Ok(())
}

#[test]
fn libraries_give_the_same_answers_when_they_are_preempted() -> Result<()> {
    let routes =
        [("compress", Library::Flate2), ("hash", Library::Argon2), ("resize", Library::Image)];
    let (mut paths, mut expected) = (Vec::new(), Vec::new());
    for (route, library) in routes {
        for (kib, takes_lock) in [(0, true), (24, false), (24, true)] {
            paths.push(format!("/{route}?kib={kib}&lock={takes_lock}"));
            let call = Call { library, text: work::text(kib).unwrap(), takes_lock };
            expected.push((StatusCode::OK, call.run()?));
        }
    }
    serve(&options("--way preemptive"), async |address| {
        let answers = paths.iter().map(|path| get(address, path));
        assert_eq!(futures::future::try_join_all(answers).await?, expected);
        Ok(())
    })?;
    Ok(())
}

#[test]
fn a_bad_size_is_explained() -> Result<()> {
    serve(&options("--hints"), async |address| {
        for query in ["", "?kib=", "?kib=-1", "?kib=8193", "?kib=18446744073709551615"] {
            let (status, text) = get(address, &format!("/compress{query}")).await?;
            assert_eq!(status, StatusCode::BAD_REQUEST, "{query}");
            assert!(text.contains("from 0 to 8192"), "{text}");
        }
        Ok(())
    })?;
    Ok(())
}

#[test]
fn a_panic_is_a_500_and_the_service_goes_on() -> Result<()> {
    for options in each_way().filter(|options| options.way.has_executor()) {
        let ended = serve(&options, async |address| {
            assert_eq!(get(address, "/panic").await?.0, StatusCode::INTERNAL_SERVER_ERROR);
            assert_eq!(get(address, "/ping").await?.0, StatusCode::OK);
            let (_, text) = get(address, "/metrics").await?;
            assert!(text.contains(r#"quantime_jobs_finished_total{class="/panic"} 1"#), "{text}");
            Ok(())
        })?;
        assert_eq!(ended.report.unwrap().cancelled, []);
    }
    Ok(())
}

#[test]
fn each_request_of_the_demo_is_a_job() -> Result<()> {
    let ended = serve(&options(""), async |address| demo::send(address, 50).await)?;
    let classes = ended.metrics.unwrap().classes;
    assert_eq!(classes.iter().map(|class| class.finished).sum::<u64>(), 50);
    Ok(())
}

#[test]
fn a_pool_serves_each_request_once() -> Result<()> {
    let cores = std::thread::available_parallelism()?.get().min(2);
    for way in ["layer", "preemptive", "beside"] {
        let options = options(&format!("--way {way} --cores {cores}"));
        let ended = serve(&options, async |address| demo::send(address, 50).await)?;
        let classes = ended.metrics.unwrap().classes;
        assert_eq!(classes.iter().map(|class| class.finished).sum::<u64>(), 50, "{way}");
    }
    Ok(())
}

#[test]
fn a_full_semaphore_refuses_only_the_heavy_routes() -> Result<()> {
    serve(&options("--way spawn-blocking --limit 0"), async |address| {
        for path in ["/compress?kib=1", "/hash?kib=1", "/resize?kib=1"] {
            assert_eq!(get(address, path).await?.0, StatusCode::SERVICE_UNAVAILABLE, "{path}");
        }
        assert_eq!(get(address, "/ping").await?.0, StatusCode::OK);
        Ok(())
    })?;
    Ok(())
}

#[test]
fn a_latency_target_leaves_only_the_limits_that_are_given() {
    let targeted = options("--latency-target 500ms --max-started 9");
    assert_eq!(targeted.latency_target, Some(Duration::from_millis(500)));
    assert_eq!(targeted.limit_or(targeted.max_started, 256), Some(9));
    assert_eq!(targeted.limit_or(targeted.max_waiting, 256), None);
    assert_eq!(options("").limit_or(None, 256), Some(256));
}

#[test]
fn too_many_cores_are_refused() {
    let error = serve(&options("--cores 100000"), async |_| Ok(())).err().unwrap().to_string();
    assert!(error.contains("number of cores"), "{error}");
}

#[test]
fn a_flag_that_the_way_cannot_honour_is_refused() {
    assert!(options("--way rayon --policy srpt").check().is_err());
    assert!(options("--way rayon --cores 2").check().is_err());
    assert!(options("--limit 2").check().is_err());
    assert!(options("--way rayon --adaptive vegas").check().is_err());
    assert!(options("--way spawn-blocking --latency-target 1s").check().is_err());
    assert!(options("--threads 2").check().is_err());
    assert!(options("--way rayon --threads 2").check().is_ok());
}
