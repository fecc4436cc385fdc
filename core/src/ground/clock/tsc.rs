//! The system's monotonic clock, interpolated with the processor's time-stamp counter.
//!
//! Each thread goes back to the system clock about once a millisecond and learns the counter's
//! rate from those readings. So there is no calibration pause, and a counter that jumps or changes
//! speed can put a reading off by a millisecond at most.

use std::cell::Cell;

use super::system;

const WINDOW_NANOS: u64 = 1_000_000;
/// A system reading that took more ticks than this was interrupted, and teaches nothing.
const MAX_READ_TICKS: u64 = 2000;

struct Line {
    ticks: Cell<u64>,
    nanos: Cell<u64>,
    /// Nanoseconds per tick, times 2³².
    rate: Cell<u64>,
    /// For how many ticks the line holds: none until two rates in a row agree.
    window: Cell<u64>,
    last: Cell<u64>,
}

thread_local! {
    static LINE: Line = const {
        Line { ticks: Cell::new(0), nanos: Cell::new(0), rate: Cell::new(0), window: Cell::new(0), last: Cell::new(0) }
    };
}

#[inline]
#[allow(unsafe_code, reason = "two reads of the system clock would be most of a span's cost")]
fn ticks() -> u64 {
    // SAFETY: every x86-64 processor has RDTSC, and it touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() }
}

#[inline]
pub(super) fn monotonic() -> u64 {
    LINE.with(|line| {
        let elapsed = ticks().wrapping_sub(line.ticks.get());
        let now = if elapsed < line.window.get() {
            line.nanos.get() + ((elapsed * line.rate.get()) >> 32)
        } else {
            line.resync()
        };
        line.last.set(now.max(line.last.get()));
        line.last.get()
    })
}

impl Line {
    #[cold]
    fn resync(&self) -> u64 {
        let (before, nanos, after) = (ticks(), system::monotonic(), ticks());
        let elapsed = nanos.saturating_sub(self.nanos.get());
        if elapsed >= WINDOW_NANOS && after.wrapping_sub(before) < MAX_READ_TICKS {
            let elapsed_ticks = after.wrapping_sub(self.ticks.replace(after)).max(1);
            let rate = ((u128::from(elapsed) << 32) / u128::from(elapsed_ticks)) as u64;
            let steady = rate.abs_diff(self.rate.replace(rate)) < rate / 500;
            self.window.set(if steady { (WINDOW_NANOS << 32) / rate } else { 0 });
            self.nanos.set(nanos);
        }
        nanos
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn readings_never_go_back_and_stay_with_the_system_clock() {
        let (mut last, began) = (0, system::monotonic());
        while last < began + 30 * WINDOW_NANOS {
            let (before, now, after) = (system::monotonic(), monotonic(), system::monotonic());
            assert!(now >= last);
            assert!(before <= now + WINDOW_NANOS && now <= after + WINDOW_NANOS, "{before} {now} {after}");
            last = now;
        }
    }
}
