//! Threads, progress and cancellation for one job.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use crate::{Error, Result, shortage};

/// Shared by a job and whoever watches it.
#[derive(Debug)]
pub struct Work {
    threads: usize,
    cancelled: AtomicBool,
    progress: AtomicUsize,
    round: AtomicUsize,
    stopped_before: usize,
}

impl Work {
    /// A job that may use `threads` threads.
    pub fn new(threads: usize) -> Self {
        Self {
            threads: threads.max(1),
            cancelled: AtomicBool::new(false),
            progress: AtomicUsize::new(0),
            round: AtomicUsize::new(1),
            stopped_before: shortage::stopped_threads(),
        }
    }

    /// Makes the job end soon with [`Error::Cancelled`].
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// The largest vocabulary that merging has reached, and the round that it is in.
    pub fn progress(&self) -> (usize, usize) {
        (self.progress.load(Relaxed), self.round.load(Relaxed))
    }

    /// Fails if a thread has stopped for want of memory, so that the job will never end.
    pub fn check_memory(&self) -> Result<()> {
        if shortage::stopped_threads() == self.stopped_before { Ok(()) } else { Err(Error::OutOfMemory) }
    }

    pub(crate) fn set_round(&self, round: usize) {
        self.round.store(round, Relaxed);
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads
    }

    pub(crate) fn set_progress(&self, done: usize) {
        self.progress.fetch_max(done, Relaxed);
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Maps `items` in parallel and keeps their order.
    ///
    /// The threads end with the call: a lasting pool would hang in a forked Python process.
    pub(crate) fn map<T, U: Send>(
        &self,
        items: impl IntoIterator<Item = T, IntoIter: Send>,
        task: impl Fn(T) -> Result<U> + Sync,
    ) -> Result<Vec<U>> {
        let items = Mutex::new(items.into_iter().enumerate());
        let take = || items.lock().expect("taking an item does not panic").next();
        let drain = || -> Result<Vec<(usize, U)>> {
            std::iter::from_fn(take)
                .map(|(index, item)| Ok((index, self.check().and_then(|()| task(item))?)))
                .collect()
        };
        let mut results = std::thread::scope(|scope| {
            // Without a helper that the system refuses, the work only takes longer.
            let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, shortage::stoppable(drain)).ok();
            let helpers: Vec<_> = (1..self.threads).filter_map(spawn).collect();
            let mut results = drain()?;
            for helper in helpers {
                results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
            }
            Ok(results)
        })?;
        results.sort_unstable_by_key(|&(index, _)| index);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }
}
