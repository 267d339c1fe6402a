//! Class names, and the bounds on those that come from requests.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::panic::Location;
use std::sync::Arc;

use foldhash::HashSet;
use parking_lot::Mutex;

/// The class of jobs that were given none.
pub(crate) const DEFAULT: &str = "default";
/// The class of every name that there is no more room for.
pub(crate) const OVERFLOW: &str = "overflow";

/// A longer name is cut off here, unless it was declared.
const LONGEST_NAME: usize = 200;

/// The classes that the builder or the policy names. No bound on names applies to them.
#[derive(Clone, Default)]
pub(crate) struct Declared(Arc<HashSet<String>>);

impl Declared {
    pub(crate) fn new(names: impl IntoIterator<Item = String>) -> Self {
        Self(Arc::new(names.into_iter().collect()))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn contains(&self, name: &str) -> bool {
        self.0.contains(name)
    }

    /// The name under which a class is kept.
    #[inline]
    pub(crate) fn shorten<'a>(&self, name: &'a str) -> &'a str {
        if name.len() <= LONGEST_NAME || self.contains(name) {
            return name;
        }
        &name[..name.floor_char_boundary(LONGEST_NAME)]
    }
}

/// The class of jobs that are named after the place where they are spawned. A program has few, so they are leaked.
pub(crate) fn of_site(site: &'static Location<'static>) -> &'static str {
    static NAMES: Mutex<BTreeMap<usize, &str>> = Mutex::new(BTreeMap::new());
    thread_local!(static KNOWN: RefCell<BTreeMap<usize, &'static str>> = const { RefCell::new(BTreeMap::new()) });
    let address = std::ptr::from_ref(site).addr();
    let find = || *NAMES.lock().entry(address).or_insert_with(|| site.to_string().leak());
    // Each thread keeps a copy, so that a spawn takes no lock.
    let known = KNOWN.try_with(|known| *known.borrow_mut().entry(address).or_insert_with(find));
    known.unwrap_or_else(|_| find())
}
