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
const SPIN_TIME: Duration = Duration::from_millis(2);

type Job<'a> = &'a mut (dyn FnMut() + Send);

/// Its threads end when it is dropped.
pub(super) struct SpinningPool(Vec<Worker>);

struct Worker {
    offer: Sender<Job<'static>>,
    /// To take back what the thread has not started, as when it is asleep or has no core.
    offered: Receiver<Job<'static>>,
    outcomes: Receiver<thread::Result<()>>,
}

impl SpinningPool {
    /// So many `threads`, with the caller's. Without those that the system refuses, the work only takes longer.
    pub fn new(threads: usize) -> Self {
        Self((1..threads).map_while(|_| Worker::start()).collect())
    }

    /// Visits `items` side by side, unless the `steps` of all together are too few to be worth it.
    pub fn each<T: Send>(&mut self, items: &mut [T], steps: usize, visit: &(impl Fn(&mut T) + Sync)) {
        let threads = if steps < WORTH_SHARING { 1 } else { items.len().clamp(1, self.0.len() + 1) };
        share(&mut self.0[..threads - 1], items, visit);
    }
}

fn share<T: Send>(workers: &mut [Worker], items: &mut [T], visit: &(impl Fn(&mut T) + Sync)) {
    let [worker, others @ ..] = workers else { return items.iter_mut().for_each(visit) };
    let (theirs, rest) = items.split_at_mut(items.len() / (others.len() + 2));
    worker.join(&mut || theirs.iter_mut().for_each(visit), || share(others, rest, visit));
}

impl Worker {
    fn start() -> Option<Self> {
        let ((offer, offered), (report, outcomes)) = (bounded::<Job>(1), bounded(1));
        let jobs = offered.clone();
        let serve = move || {
            while let Ok(job) = wait_for(&jobs) {
                _ = report.send(catch_unwind(AssertUnwindSafe(job)));
            }
        };
        thread::Builder::new().name("sabpe-merge".into()).spawn(shortage::stoppable(serve)).ok()?;
        Some(Self { offer, offered, outcomes })
    }

    fn join(&mut self, job: Job, own: impl FnOnce()) {
        // SAFETY: before this call returns or unwinds, the job has been taken back or has ended. No other call
        // can take it or its outcome, since this one has the worker to itself.
        let job = unsafe { std::mem::transmute::<Job, Job<'static>>(job) };
        self.offer.send(job).expect("the worker holds a receiver");
        let own = catch_unwind(AssertUnwindSafe(own));
        let theirs = match self.offered.try_recv() {
            Ok(job) => catch_unwind(AssertUnwindSafe(job)),
            Err(_) => wait_for(&self.outcomes).expect("the thread outlives the offers"),
        };
        own.and(theirs).unwrap_or_else(|panic| resume_unwind(panic));
    }
}

fn wait_for<T>(channel: &Receiver<T>) -> Result<T, RecvError> {
    let start = Instant::now();
    while channel.is_empty() && start.elapsed() < SPIN_TIME {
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
            let mut pool = SpinningPool::new(threads);
            for len in 0..8 {
                let mut visits = vec![0; len];
                (0..500).for_each(|steps| pool.each(&mut visits, steps, &|visits| *visits += 1));
                assert_eq!(visits, vec![500; len]);
            }
        }
    }

    #[test]
    fn a_panic_arrives_after_the_others_have_ended() {
        let (mut pool, all_started) = (SpinningPool::new(3), Barrier::new(3));
        for failing in 0..3 {
            let mut items = [0, 1, 2].map(|number| (number, false));
            let visit = |(number, ended): &mut (usize, bool)| {
                all_started.wait();
                assert_ne!(*number, failing);
                thread::sleep(3 * SPIN_TIME);
                *ended = true;
            };
            assert!(catch_unwind(AssertUnwindSafe(|| pool.each(&mut items, usize::MAX, &visit))).is_err());
            assert_eq!(items, [0, 1, 2].map(|number| (number, number != failing)));
        }
    }
}
