//! Dropping every future exactly once, on the executor's own thread.

use std::task::Waker;

use super::Core;
use crate::remote::{Message, Shelf};
use crate::task;

impl Core {
    pub(crate) fn shut_down(&self) {
        self.shared.door.close();
        self.is_shutting_down.set(true);
        let shelf = self.shared.team.as_ref().map(|team| team.pool.shelf(self.index));
        let shelved = shelf.map(Shelf::close).unwrap_or_default();
        let stand_ins = shelved.iter().filter_map(|offer| offer.stand_in).collect();
        let (wakers, ready, _places) = self.scheduler.borrow_mut().dismantle(&stand_ins);
        let mut unfinished = wakers.len();
        // A task is still paused if the policy panicked as it heard of that poll.
        self.leftovers.borrow_mut().extend(ready.into_iter().chain(self.paused.take()));
        self.inbox.close(|message| self.handle_late(message));

        shelved.into_iter().for_each(|offer| task::cancel(offer.runnable));

        // Waking a task is the only way to get hold of its runnable.
        wakers.into_iter().for_each(Waker::wake);
        while unfinished > 0 {
            let next = self.leftovers.borrow_mut().pop_front();
            if let Some(runnable) = next {
                task::cancel(runnable);
                unfinished -= 1;
            } else {
                // Another thread woke the rest first, and is about to send them.
                self.inbox.park(None);
                self.inbox.receive(|message| self.handle_late(message));
            }
        }
        drop(self.timers.take());
    }

    fn handle_late(&self, message: Message) {
        match message {
            Message::Spawn { runnable, .. } => task::cancel(runnable),
            Message::Wake { runnable, .. } => self.wake(runnable),
            Message::Move(emigrant) => task::cancel(emigrant.runnable),
            Message::Abort(_)
            | Message::CancelTimer(_)
            | Message::SetCap(_)
            | Message::Shelved(_)
            | Message::Taken(_)
            | Message::Look
            | Message::Panic(_) => {}
        }
    }
}
