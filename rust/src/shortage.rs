//! What happens when the system refuses memory. By itself, Rust would abort the process.
//!
//! The largest arrays are asked for in a way that can fail. Any other allocation cannot be unwound from, so its
//! thread stops for good instead, and whoever waits for the job learns of it and gives the job up.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

static STOPPED_THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Only the core's own threads can be spared. The interpreter's must go on.
    static MAY_STOP: Cell<bool> = const { Cell::new(false) };
}

/// The system's allocator, but for what it does on a refusal.
pub struct Allocator;

// SAFETY: every call is passed to `System` as it is, and returns what that returned or does not return.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        granted(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        granted(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        granted(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[inline(always)]
fn granted(block: *mut u8) -> *mut u8 {
    if block.is_null() && MAY_STOP.get() {
        stop();
    }
    block
}

#[cold]
fn stop() -> ! {
    STOPPED_THREADS.fetch_add(1, Relaxed);
    loop {
        std::thread::sleep(Duration::from_secs(3600));
    }
}

/// How many threads have stopped so far. A job during which this rises will never end.
pub(crate) fn stopped_threads() -> usize {
    STOPPED_THREADS.load(Relaxed)
}

/// Runs an allocation whose caller deals with a refusal.
pub(crate) fn handled<T>(allocate: impl FnOnce() -> T) -> T {
    let before = MAY_STOP.replace(false);
    let result = allocate();
    MAY_STOP.set(before);
    result
}

/// Wraps the body of one of the core's threads.
pub(crate) fn stoppable<T>(body: impl FnOnce() -> T) -> impl FnOnce() -> T {
    || {
        MAY_STOP.set(true);
        body()
    }
}
