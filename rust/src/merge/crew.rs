//! The threads that share the short steps of the merge loop.
//!
//! A pool's threads fall asleep between two such steps, and on a virtual machine waking one can take longer than
//! the step. These stay awake for a while, and each is always offered the same part.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvError, Sender, bounded};

use crate::shortage;

/// Fewer steps of a few nanoseconds than this are done sooner than another thread could take half.
const WORTH_SHARING: usize = 128;
/// How long a thread waits before it sleeps.
const PATIENCE: Duration = Duration::from_millis(2);

type Errand<'a> = &'a mut (dyn FnMut() + Send);

/// Its threads end when it is dropped.
pub(super) struct Crew(Vec<Helper>);

struct Helper {
    offer: Sender<Errand<'static>>,
    /// To take back what the thread has not started, as when it is asleep or has no core.
    offered: Receiver<Errand<'static>>,
    outcomes: Receiver<thread::Result<()>>,
}

impl Crew {
    /// So many `threads`, with the caller's. Without those that the system refuses, the work only takes longer.
    pub fn new(threads: usize) -> Self {
        Self((1..threads).map_while(|_| Helper::start()).collect())
    }

    /// Visits `items` side by side, unless the `steps` of all together are too few to be worth it.
    pub fn each<T: Send>(&mut self, items: &mut [T], steps: usize, visit: &(impl Fn(&mut T) + Sync)) {
        let threads = if steps < WORTH_SHARING { 1 } else { items.len().clamp(1, self.0.len() + 1) };
        share(&mut self.0[..threads - 1], items, visit);
    }
}

fn share<T: Send>(helpers: &mut [Helper], items: &mut [T], visit: &(impl Fn(&mut T) + Sync)) {
    let [helper, others @ ..] = helpers else { return items.iter_mut().for_each(visit) };
    let (theirs, rest) = items.split_at_mut(items.len() / (others.len() + 2));
    helper.join(&mut || theirs.iter_mut().for_each(visit), || share(others, rest, visit));
}

impl Helper {
    fn start() -> Option<Self> {
        let ((offer, offered), (report, outcomes)) = (bounded::<Errand>(1), bounded(1));
        let errands = offered.clone();
        let serve = move || {
            while let Ok(errand) = wait_for(&errands) {
                _ = report.send(catch_unwind(AssertUnwindSafe(errand)));
            }
        };
        thread::Builder::new().name("sabpe-merge".into()).spawn(shortage::stoppable(serve)).ok()?;
        Some(Self { offer, offered, outcomes })
    }

    fn join(&mut self, errand: Errand, own: impl FnOnce()) {
        // SAFETY: before this call returns or unwinds, the errand has been taken back or has ended. No other call
        // can take it or its outcome, since this one has the helper to itself.
        let errand = unsafe { std::mem::transmute::<Errand, Errand<'static>>(errand) };
        self.offer.send(errand).expect("the helper holds a receiver");
        let own = catch_unwind(AssertUnwindSafe(own));
        let theirs = match self.offered.try_recv() {
            Ok(errand) => catch_unwind(AssertUnwindSafe(errand)),
            Err(_) => wait_for(&self.outcomes).expect("the thread outlives the offers"),
        };
        own.and(theirs).unwrap_or_else(|panic| resume_unwind(panic));
    }
}

fn wait_for<T>(channel: &Receiver<T>) -> Result<T, RecvError> {
    let start = Instant::now();
    while channel.is_empty() && start.elapsed() < PATIENCE {
        // Whoever else needs this core gets it.
        thread::yield_now();
    }
    channel.recv()
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn each_item_is_visited_once() {
        for threads in 0..5 {
            let mut crew = Crew::new(threads);
            for len in 0..8 {
                let mut visits = vec![0; len];
                (0..500).for_each(|steps| crew.each(&mut visits, steps, &|visits| *visits += 1));
                assert_eq!(visits, vec![500; len]);
            }
        }
    }

    #[test]
    fn a_panic_arrives_after_the_others_have_ended() {
        let (mut crew, all_started) = (Crew::new(3), Barrier::new(3));
        for failing in 0..3 {
            let mut items = [0, 1, 2].map(|number| (number, false));
            let visit = |(number, ended): &mut (usize, bool)| {
                all_started.wait();
                assert_ne!(*number, failing);
                thread::sleep(3 * PATIENCE);
                *ended = true;
            };
            assert!(catch_unwind(AssertUnwindSafe(|| crew.each(&mut items, usize::MAX, &visit))).is_err());
            assert_eq!(items, [0, 1, 2].map(|number| (number, number != failing)));
        }
    }
}
