//! Waiting for a future on a thread that has no runtime.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::{Condvar, Mutex};

/// It does not use `thread::park`, whose token the future's own code could take.
#[derive(Default)]
struct Parker {
    is_woken: Mutex<bool>,
    changed: Condvar,
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        *self.is_woken.lock() = true;
        self.changed.notify_one();
    }
}

/// Polls `future` until it is done, and sleeps between its wakes.
pub(super) fn block_on<F: Future>(mut future: Pin<&mut F>) -> F::Output {
    let parker = Arc::new(Parker::default());
    let waker = Waker::from(Arc::clone(&parker));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        let mut is_woken = parker.is_woken.lock();
        parker.changed.wait_while(&mut is_woken, |is_woken| !*is_woken);
        *is_woken = false;
    }
}
