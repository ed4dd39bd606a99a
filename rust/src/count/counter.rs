//! The threads that count while the caller reads on.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, SendTimeoutError, Sender};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::cache::Cache;
use super::sample::{self, Sample};
use super::shard::Store;
use super::{Counts, Labels, OpenLabels, Size};
use crate::bitset::Block;
use crate::error::DocumentProblem;
use crate::split::Splitter;
use crate::{Error, Result, Work, memory, shortage};

/// Large enough to hide the hand-over, small enough to keep the threads level.
const JOB_BYTES: usize = 256 << 10;
/// Enough queued text to keep the threads busy while the caller reads its next batch.
const QUEUED_JOBS: usize = 32;
/// What growing shards have left behind goes back to the system after this many jobs, or once the jobs have grown by
/// a quarter if that is later. The reader's buffers go with it, and are costly to get back.
const JOBS_PER_TIDYING: usize = 256;
/// How many documents ahead to start looking for the repository.
const AHEAD: usize = 8;
const NAP: Duration = Duration::from_micros(200);

/// A batch of documents. A missing label is empty.
pub trait Documents: Send + Sync {
    /// The number of documents.
    fn count(&self) -> usize;
    /// A document's bytes, which are checked to be UTF-8 when it is counted.
    fn text(&self, index: usize) -> &[u8];
    /// A document's repository and language.
    fn labels(&self, index: usize) -> (&str, &str);
}

impl<S: AsRef<str> + Send + Sync> Documents for Vec<(S, S, S)> {
    fn count(&self) -> usize {
        self.len()
    }

    fn text(&self, index: usize) -> &[u8] {
        self[index].0.as_ref().as_bytes()
    }

    fn labels(&self, index: usize) -> (&str, &str) {
        (self[index].1.as_ref(), self[index].2.as_ref())
    }
}

/// A fingerprint of documents. Those of disjoint sets add up, wrapping, to that of their union.
pub fn digest(documents: &dyn Documents, range: Range<usize>) -> u64 {
    range.fold(0, |sum, index| {
        let (repo, language) = documents.labels(index);
        let parts = [repo.as_bytes(), language.as_bytes(), documents.text(index)];
        sum.wrapping_add(parts.iter().fold(0, |seed, part| xxh3_64_with_seed(part, seed)))
    })
}

struct Job {
    documents: Arc<dyn Documents>,
    /// The position in the stream of the batch's first document.
    offset: u64,
    range: Range<usize>,
    sources: Vec<Block>,
    weight: u64,
}

struct Shared {
    splitter: Arc<Splitter>,
    max_word_bytes: usize,
    store: Store,
    sample: Option<Mutex<Sample>>,
    work: Work,
    failure: OnceLock<Error>,
}

/// Counts a stream of documents. Dropping it abandons the count, and does not wait long for the threads.
pub struct Counter {
    shared: Arc<Shared>,
    jobs: Option<Sender<Job>>,
    waiting: VecDeque<Job>,
    /// Batches that the threads may be reading. The last reference is never theirs, because freeing a batch
    /// can call into a Python interpreter that is already shutting down.
    lent: Vec<Arc<dyn Documents>>,
    threads: Vec<JoinHandle<u64>>,
    labels: OpenLabels,
    position: u64,
    jobs_to_tidying: Range<usize>,
}

impl Counter {
    /// Starts the threads. Errors number the documents from `position`. With `sample_bytes`, lines are kept too.
    pub fn new(
        splitter: Arc<Splitter>,
        threads: usize,
        max_word_bytes: usize,
        position: u64,
        sample_bytes: Option<usize>,
    ) -> Result<Self> {
        let work = Work::new(threads);
        let (jobs, queue) = crossbeam_channel::bounded(QUEUED_JOBS);
        let shared = Arc::new(Shared {
            splitter,
            max_word_bytes,
            store: Store::default(),
            sample: sample_bytes.map(|bytes| Mutex::new(Sample::new(bytes))),
            work,
            failure: OnceLock::new(),
        });
        let spawn = |_| {
            let (shared, queue) = (shared.clone(), queue.clone());
            std::thread::Builder::new()
                .name("sabpe-count".into())
                .spawn(shortage::stoppable(move || shared.serve(&queue)))
                .map_err(|_| Error::OutOfMemory)
        };
        let threads = (0..shared.work.threads()).map(spawn).collect::<Result<_>>()?;
        Ok(Self {
            shared,
            jobs: Some(jobs),
            waiting: VecDeque::new(),
            lent: Vec::new(),
            threads,
            labels: OpenLabels::default(),
            position,
            jobs_to_tidying: 0..JOBS_PER_TIDYING,
        })
    }

    /// Takes a batch, to count `weight` times. Call [`Self::hand_over`] until it is done before giving the next.
    pub fn add(&mut self, documents: Arc<dyn Documents>, weight: u64) -> Result<()> {
        let (mut sources, mut bytes) = (Vec::new(), 0);
        for index in 0..documents.count() {
            self.labels().repos().prefetch(documents.labels((index + AHEAD).min(documents.count() - 1)).0);
            let (repo, language) = documents.labels(index);
            sources.push(self.labels.source(repo, language)?);
            bytes += documents.text(index).len() + 1;
            if bytes >= JOB_BYTES || index + 1 == documents.count() {
                let (range, sources) = (index + 1 - sources.len()..index + 1, std::mem::take(&mut sources));
                self.waiting.push_back(Job {
                    documents: documents.clone(),
                    offset: self.position,
                    range,
                    sources,
                    weight,
                });
                bytes = 0;
            }
        }
        self.position += documents.count() as u64;
        self.free_batches();
        self.lent.push(documents);
        self.jobs_to_tidying.start += self.waiting.len();
        if self.jobs_to_tidying.is_empty() {
            let jobs = self.jobs_to_tidying.start;
            self.jobs_to_tidying.end = jobs + JOBS_PER_TIDYING.max(jobs / 4);
            memory::return_freed();
        }
        Ok(())
    }

    /// About how much has been counted. The threads are a few megabytes of text behind.
    pub fn size(&self) -> Size {
        self.shared.store.size()
    }

    /// Those of all the documents that it has been given.
    pub fn labels(&self) -> &Labels {
        &self.labels.labels
    }

    fn is_idle(&self) -> bool {
        self.threads.iter().all(JoinHandle::is_finished)
    }

    fn free_batches(&mut self) {
        self.lent.retain(|documents| Arc::strong_count(documents) > 1);
    }

    /// Passes waiting documents to the threads for at most `patience`. Returns whether none is left.
    pub fn hand_over(&mut self, patience: Duration) -> Result<bool> {
        let deadline = Instant::now() + patience;
        while let (Some(jobs), Some(job)) = (&self.jobs, self.waiting.pop_front()) {
            if let Err(SendTimeoutError::Timeout(job)) = jobs.send_deadline(job, deadline) {
                self.waiting.push_front(job);
                break;
            }
        }
        self.shared.work.check_memory()?;
        self.shared.failure.get().cloned().map_or(Ok(self.waiting.is_empty()), Err)
    }

    /// Waits for the threads. Returns the counts and the [`digest`] of the documents.
    pub fn finish(mut self, work: &Work) -> Result<(Counts, u64)> {
        while !self.hand_over(Duration::from_millis(20))? {
            work.check()?;
        }
        self.jobs = None;
        // Polling, where a join would do: one large document must not hold up a cancellation.
        while !self.is_idle() {
            work.check()?;
            self.shared.work.check_memory()?;
            std::thread::sleep(NAP);
        }
        let digests = self
            .threads
            .drain(..)
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        let digest = digests.fold(0, u64::wrapping_add);
        if let Some(error) = self.shared.failure.get() {
            return Err(error.clone());
        }
        let (labels, byte_level) =
            (std::mem::take(&mut self.labels).close()?, self.shared.splitter.byte_level());
        let take = |sample: &Mutex<Sample>| {
            std::mem::replace(&mut *sample.lock().unwrap_or_else(PoisonError::into_inner), Sample::new(0))
        };
        let sample = self.shared.sample.as_ref().map(take);
        Ok((Counts { shards: self.shared.store.finish(work)?, labels, byte_level, sample }, digest))
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        self.shared.work.cancel();
        self.jobs = None;
        self.waiting.clear();
        let deadline = Instant::now() + Duration::from_millis(200);
        while !self.is_idle() && Instant::now() < deadline {
            std::thread::sleep(NAP);
        }
        // A thread that is stuck in one document keeps its batch for good.
        self.free_batches();
        std::mem::forget(std::mem::take(&mut self.lent));
    }
}

impl Shared {
    /// Counts jobs until the queue closes, and returns their digest.
    fn serve(&self, queue: &Receiver<Job>) -> u64 {
        self.count_jobs(queue).unwrap_or_else(|error| {
            self.failure.get_or_init(|| error);
            self.work.cancel();
            0
        })
    }

    fn count_jobs(&self, queue: &Receiver<Job>) -> Result<u64> {
        // The cache waits for the first job: a small corpus leaves most threads idle.
        let Ok(first) = queue.recv() else { return Ok(0) };
        let (mut cache, mut sum) = (Cache::new(&self.store, self.max_word_bytes, self.work.threads())?, 0u64);
        for job in std::iter::once(first).chain(queue) {
            cache.set_weight(job.weight);
            self.count(&job, &mut cache)?;
            sum = sum.wrapping_add(digest(&*job.documents, job.range).wrapping_mul(job.weight));
        }
        cache.flush();
        Ok(sum)
    }

    fn count(&self, job: &Job, cache: &mut Cache) -> Result<()> {
        for (index, &source) in job.range.clone().zip(&job.sources) {
            self.work.check()?;
            self.count_document(job, index, source, cache)
                .map_err(|problem| Error::in_document(&*job.documents, index, job.offset, problem))?;
        }
        Ok(())
    }

    fn count_document(
        &self,
        job: &Job,
        index: usize,
        source: Block,
        cache: &mut Cache,
    ) -> std::result::Result<(), DocumentProblem> {
        let text = std::str::from_utf8(job.documents.text(index))?;
        if let Some(sample) = &self.sample {
            let (repo, language) = job.documents.labels(index);
            let snippets = sample::snippets(text, language, job.weight);
            sample.lock().unwrap_or_else(PoisonError::into_inner).add(repo, snippets);
        }
        self.splitter.split(text, |piece, bounds| cache.add(piece.as_bytes(), bounds, source))
    }
}
