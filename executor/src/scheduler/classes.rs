//! Class names and their ids.

use std::rc::Rc;

use foldhash::HashMap;
use quantime_policies::{ClassId, Policy};

pub(crate) const DEFAULT: &str = "default";
/// The class of every name that comes too late for an id of its own.
pub(crate) const OVERFLOW: &str = "overflow";

pub(super) struct Classes {
    ids: HashMap<Rc<str>, ClassId>,
    names: Vec<Rc<str>>,
}

impl Classes {
    pub(super) fn new(policy: &mut dyn Policy) -> Self {
        let mut classes = Self { ids: HashMap::default(), names: Vec::new() };
        classes.id(DEFAULT, policy);
        classes
    }

    /// The id of `name`. The policy is told of a new one.
    pub(super) fn id(&mut self, name: &str, policy: &mut dyn Policy) -> ClassId {
        if let Some(&id) = self.ids.get(name) {
            return id;
        }
        match u16::try_from(self.names.len()) {
            Ok(index) if index < u16::MAX || name == OVERFLOW => {
                let (id, name) = (ClassId::new(index), Rc::<str>::from(name));
                policy.class_added(id, &name);
                self.ids.insert(Rc::clone(&name), id);
                self.names.push(name);
                id
            }
            _ => self.id(OVERFLOW, policy),
        }
    }

    pub(super) fn name(&self, id: ClassId) -> &str {
        &self.names[id.index()]
    }
}
