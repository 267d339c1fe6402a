//! Class names and their ids.

use std::sync::Arc;

use foldhash::HashMap;
use quantime_policies::{ClassId, Policy};

use crate::class_names::{DEFAULT, Declared, OVERFLOW};

/// The bytes that undeclared names may take in all. Ids are never reused, so neither are these.
const MOST_BYTES: usize = 2 << 20;

pub(super) struct Classes {
    declared: Declared,
    ids: HashMap<Arc<str>, ClassId>,
    names: Vec<Arc<str>>,
    /// The ids and the bytes that are left for names that were not declared.
    spare_ids: usize,
    spare_bytes: usize,
    /// How many classes the policy has been told of.
    announced: usize,
}

impl Classes {
    pub(super) fn new(declared: Declared) -> Self {
        let mut classes = Self {
            // One id is for `default`, and the last for `overflow`.
            spare_ids: (usize::from(u16::MAX) - 1).saturating_sub(declared.len()),
            spare_bytes: MOST_BYTES,
            declared,
            ids: HashMap::default(),
            names: Vec::new(),
            announced: 0,
        };
        classes.insert(DEFAULT);
        classes
    }

    /// The id of `name`, or that of `overflow` if there is no room for another name.
    pub(super) fn id(&mut self, name: &str) -> ClassId {
        let name = self.declared.shorten(name);
        if let Some(&id) = self.ids.get(name) {
            return id;
        }
        let ids_taken = self.names.len() + usize::from(!self.ids.contains_key(OVERFLOW));
        let is_declared = self.declared.contains(name) && ids_taken <= usize::from(u16::MAX);
        if !is_declared && name != OVERFLOW {
            if self.spare_ids == 0 || self.spare_bytes < name.len() {
                return self.id(OVERFLOW);
            }
            self.spare_ids -= 1;
            self.spare_bytes -= name.len();
        }
        self.insert(name)
    }

    fn insert(&mut self, name: &str) -> ClassId {
        let id = ClassId::new(self.names.len() as u16);
        let name = Arc::<str>::from(name);
        self.ids.insert(Arc::clone(&name), id);
        self.names.push(name);
        id
    }

    /// Tells the policy of the classes that are new to it.
    ///
    /// This is apart from `id`, so that if the policy panics, the new task is already in the table.
    #[inline]
    pub(super) fn announce(&mut self, policy: &mut dyn Policy) {
        while let Some(name) = self.names.get(self.announced) {
            self.announced += 1;
            policy.class_added(ClassId::new((self.announced - 1) as u16), name);
        }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (ClassId, &str)> {
        self.names.iter().enumerate().map(|(id, name)| (ClassId::new(id as u16), &**name))
    }

    pub(super) fn name(&self, id: ClassId) -> &str {
        &self.names[id.index()]
    }
}
