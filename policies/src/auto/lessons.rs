//! What the cores of a pool have learned together.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::explanation::Name;
use super::hazards::Hazards;

/// The sizes of one kind of job, on every core.
#[derive(Clone, Debug, Default)]
pub(super) struct Lesson {
    pub(super) hazards: Hazards,
    pub(super) arrivals: u64,
}

/// A lesson lasts for as long as some core has its kind.
#[derive(Debug, Default)]
pub(super) struct Lessons(Mutex<HashMap<Name, Weak<Mutex<Lesson>>>>);

/// Counts are as good after a panic as before.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Lessons {
    pub(super) fn of(&self, name: Name) -> Arc<Mutex<Lesson>> {
        let mut lessons = lock(&self.0);
        if let Some(lesson) = lessons.get(&name).and_then(Weak::upgrade) {
            return lesson;
        }
        if lessons.len() == lessons.capacity() {
            lessons.retain(|_, lesson| lesson.strong_count() > 0);
        }
        let lesson = Arc::default();
        lessons.insert(name, Arc::downgrade(&lesson));
        lesson
    }

    pub(super) fn all(&self) -> Vec<(Name, Arc<Mutex<Lesson>>)> {
        let lessons = lock(&self.0);
        lessons
            .iter()
            .filter_map(|(name, lesson)| Some((name.clone(), lesson.upgrade()?)))
            .collect()
    }
}
