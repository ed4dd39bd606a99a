//! Threads, progress and cancellation for one job.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result, shortage};

/// Shared by a job and whoever watches it.
#[derive(Debug)]
pub struct Work {
    threads: usize,
    /// It ends with the job: a lasting pool would hang in a forked Python process.
    pool: OnceLock<Option<ThreadPool>>,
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
            pool: OnceLock::new(),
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

    /// Runs `job` on one of the job's threads, from where it can share work with the others at little cost.
    pub(crate) fn run<T: Send>(&self, job: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let start = |threads| {
            let spawn = |thread: rayon::ThreadBuilder| {
                std::thread::Builder::new().spawn(shortage::stoppable(|| thread.run())).map(drop)
            };
            ThreadPoolBuilder::new().num_threads(threads).spawn_handler(spawn).build().ok()
        };
        // Without the helpers that the system refuses, the work only takes longer.
        let pool = self.pool.get_or_init(|| start(self.threads).or_else(|| start(1)));
        pool.as_ref().ok_or(Error::OutOfMemory)?.install(job)
    }

    /// Maps `items` in parallel and keeps their order.
    pub(crate) fn map<T: Send, U: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        task: impl Fn(T) -> Result<U> + Sync,
    ) -> Result<Vec<U>> {
        let items = Vec::from_iter(items).into_par_iter().with_max_len(1);
        self.run(|| items.map(|item| self.check().and_then(|()| task(item))).collect())
    }
}

/// A value for each of a job's threads, to work in.
pub(crate) struct PerThread<T>(Vec<Padded<T>>);

/// Each has cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(Mutex<T>);

impl<T: Default> PerThread<T> {
    pub fn new(work: &Work) -> Self {
        Self((0..work.threads).map(|_| Padded::default()).collect())
    }

    /// Share no work while holding it: this thread could take up another part, and wait for itself.
    pub fn own(&self) -> MutexGuard<'_, T> {
        let Padded(value) = &self.0[rayon::current_thread_index().expect("it is used within `Work::run`")];
        // A panic ends the whole job, so what it left is never part of a result.
        value.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn into_values(self) -> impl Iterator<Item = T> {
        self.0.into_iter().map(|Padded(value)| value.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}
