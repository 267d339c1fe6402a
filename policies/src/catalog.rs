//! Every policy that has a name.

/// A name that [`parse`](crate::parse) accepts.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CatalogEntry {
    /// The name, with `:N` if it needs a cap.
    pub name: &'static str,
    /// Whom it serves.
    pub serves: &'static str,
    /// When to choose it.
    pub use_when: &'static str,
    /// Its options, separated by commas. Empty if it has none.
    pub options: &'static str,
}

const fn entry(
    name: &'static str,
    serves: &'static str,
    use_when: &'static str,
    options: &'static str,
) -> CatalogEntry {
    CatalogEntry { name, serves, use_when, options }
}

const QUANTUM: &str = "quantum=TIME";
const LAS: &str = "quantum=TIME, factor=X, levels=COUNT, thresholds=TIME/TIME, guard=TIME|off, \
                   or checkpoint=TIME in place of levels";
const SHARES: &str = "weight.CLASS=X, unit=slice|job, quantum=TIME";

macro_rules! ranked {
    ($own:literal) => {
        concat!($own, "guard=TIME|off, preempt=on|off, checkpoint=TIME, quantum=TIME")
    };
}

const INDEX: &str = ranked!("sizes.CLASS=TIME/TIME, cost.CLASS=X, margin=X, ");

/// The policies that can be named in a string.
pub fn catalog() -> &'static [CatalogEntry] {
    const CATALOG: &[CatalogEntry] = &[
        entry(
            "auto",
            "the job likeliest to end soon, by what it has learned, if a switch pays",
            "you have no reason to choose another: it is the default",
            "goal=mean|p99, guard=TIME|off, hints=on|off, switch=TIME",
        ),
        entry(
            "fcfs",
            "the oldest job, until it ends or waits",
            "jobs are of like size, or switches are costly",
            "",
        ),
        entry(
            "rr",
            "each job in turn, for a quantum",
            "every job should be slowed by the same factor",
            QUANTUM,
        ),
        entry("las", "the jobs that have run least", "sizes are unknown and heavy-tailed", LAS),
        entry(
            "cbs",
            "classes in proportion to their weights, by credit",
            "tenants must not crowd each other out",
            SHARES,
        ),
        entry(
            "ps-fcfs:N",
            "the N oldest runnable jobs in turn",
            "sizes vary, and only N working sets fit in the cache",
            QUANTUM,
        ),
        entry(
            "ps",
            "all jobs at once; on an executor it is rr",
            "you want the ideal that rr approaches",
            QUANTUM,
        ),
        entry(
            "gps",
            "all classes at once, by weight; on an executor it is cbs",
            "you want the ideal that cbs, wfq and wrr approach",
            SHARES,
        ),
        entry(
            "wfq",
            "the class whose next unit would end first under gps",
            "you want the rule that network schedulers use",
            SHARES,
        ),
        entry(
            "wrr",
            "each class in turn, for a time in proportion to its weight",
            "classes should share by weight and alternate seldom",
            SHARES,
        ),
        entry(
            "lcfs",
            "the newest job, until it ends or waits",
            "under overload, only fresh requests are worth answering",
            ranked!(""),
        ),
        entry(
            "plcfs",
            "the newest job, at once",
            "you want the mean of ps with one preemption a job",
            ranked!(""),
        ),
        entry("random", "any job, until it ends or waits", "you need a baseline", "seed=INTEGER"),
        entry(
            "prio",
            "the class of first priority, without preemption",
            "some classes matter more, and all jobs are short",
            ranked!("priority.CLASS=INTEGER, "),
        ),
        entry(
            "pprio",
            "the class of first priority, at once",
            "some classes must never wait for others",
            ranked!("priority.CLASS=INTEGER, "),
        ),
        entry(
            "cmu",
            "the class with the most cost for its mean size, without preemption",
            "delay has a price that differs by class",
            ranked!("sizes.CLASS=TIME/TIME, cost.CLASS=X, "),
        ),
        entry(
            "sjf",
            "the smallest size hint, without preemption",
            "sizes are known, and switches are costly",
            ranked!(""),
        ),
        entry(
            "psjf",
            "the smallest size hint, at once",
            "sizes are known, but progress says little",
            ranked!(""),
        ),
        entry(
            "srpt",
            "the least work left, by size hint",
            "sizes are known: no policy has a lower mean",
            ranked!(""),
        ),
        entry(
            "serpt",
            "the least expected work left, by the sizes of the class",
            "you want nearly gittins from a rule that is simple to explain",
            INDEX,
        ),
        entry(
            "gittins",
            "the best chance to finish soon, by the sizes of the class",
            "only the distribution of sizes is known: no such policy has a lower mean",
            INDEX,
        ),
        entry(
            "edf",
            "the earliest deadline",
            "all deadlines can be met, or late answers still count",
            "",
        ),
        entry("dih", "as edf, but drops a job if it is hopeless", "a late answer is worthless", ""),
        entry(
            "dlh",
            "as edf, but drops the largest job that makes one hopeless",
            "a late answer is worthless, and sizes are known",
            "",
        ),
    ];
    CATALOG
}

/// Lists the names of all policies, separated by commas, for an error message.
pub(crate) fn names() -> String {
    catalog().iter().map(|entry| entry.name).collect::<Vec<_>>().join(", ")
}
