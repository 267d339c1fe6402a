//! One closure, three answers: a rank is predicted, simulated, and run on the executor.

use std::error::Error;
use std::time::Duration;

use quantime::policy::Soap;
use quantime::{Executor, Job};
use quantime_model::{Discipline, JobClass, Simulation, Speed, Workload, predict};

fn main() -> Result<(), Box<dyn Error>> {
    // The SOAP paper's example. Humans are never interrupted. Robots go by the work that they
    // have left, and pass a waiting human if that is under 1.5 ms.
    let policy = Soap::new(|job| match job.class() {
        "human" => [-job.age(), 0.0015],
        _ => [0.0, job.size().unwrap_or(f64::MAX) - job.age()],
    });

    let classes = vec![
        JobClass::new("human", "exp:1ms".parse()?),
        JobClass::new("robot", "exp:2ms".parse()?),
    ];
    let (workload, discipline) =
        (Workload::from_classes(classes, 0.7)?, Discipline::new(policy.clone()));
    let theory = predict(&workload, &discipline, &Speed::default())?;
    let run = Simulation::new().jobs(200_000).run(&workload, &discipline)?;
    for ((class, theory), run) in workload.classes().iter().zip(theory.classes).zip(run.classes) {
        let [theory, run] = [theory.response, run.means.response].map(Duration::from_secs_f64);
        println!("{}: mean response {theory:.2?} in theory, {run:.2?} simulated", class.name);
    }

    Executor::builder().policy(policy).build()?.block_on(async {
        let jobs = [("robot", 3), ("human", 2), ("robot", 1)].map(|(class, millis)| {
            let size = Duration::from_millis(millis);
            Job::new()
                .class(class)
                .size(size)
                .spawn(async move { println!("a {class} of {size:?} runs") })
        });
        for job in jobs {
            job.await?;
        }
        Ok(())
    })
}
