//! Hints to the processor and the kernel. Both phases mostly wait for memory.

use crate::{Error, Result, shortage};

/// Starts loading `items[index]`. An index out of range does no harm.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above. The intrinsic for this instruction is not stable yet.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// An empty vector on huge pages where the system offers them, which spares random access its TLB misses.
pub(crate) fn huge_vec<T>(capacity: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    shortage::handled(|| items.try_reserve_exact(capacity)).map_err(|_| Error::OutOfMemory)?;
    advise_huge_pages(&items);
    Ok(items)
}

#[cfg(target_os = "linux")]
fn advise_huge_pages<T>(items: &Vec<T>) {
    const HUGE_PAGE: usize = 2 << 20;
    let address = items.as_ptr() as usize;
    let start = address.next_multiple_of(HUGE_PAGE);
    let end = (address + items.capacity() * size_of::<T>()) / HUGE_PAGE * HUGE_PAGE;
    if start < end {
        // SAFETY: the range lies within the allocation, and this advice leaves its content as it is.
        unsafe { libc::madvise(start as *mut libc::c_void, end - start, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages<T>(_: &[T]) {}

/// Gives the system what has been freed. glibc would keep it for the thread that used it, so that the peaks of
/// counting and merging would add up.
pub(crate) fn return_freed() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches free memory only.
    unsafe {
        libc::malloc_trim(0);
    }
}
