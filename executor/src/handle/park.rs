//! Waiting for a future on a thread that has no runtime.

use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};

/// A channel keeps the wake, since the future's own code could take the token of `thread::park`.
struct Unparker(mpsc::SyncSender<()>);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        _ = self.0.try_send(());
    }
}

/// Polls `future` until it is done, and sleeps between its wakes.
pub(super) fn block_on<F: Future>(mut future: Pin<&mut F>) -> F::Output {
    let (sender, wakes) = mpsc::sync_channel(1);
    let waker = Waker::from(Arc::new(Unparker(sender)));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        wakes.recv().expect("the waker holds the sender");
    }
}
