//! Running out of memory with advice, where Rust would only abort.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Write};

use crate::error::CANNOT_RUN;

const ADVICE: &[u8] = b"spanbus: out of memory; give it fewer logs at a time, or total them with DuckDB as in docs/questions.md\n";

/// The system's allocator, which ends the process if it has no memory to give.
pub(crate) struct Advising;

fn or_advise(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        let _ = io::stderr().write_all(ADVICE);
        std::process::exit(CANNOT_RUN.into());
    }
    memory
}

#[allow(unsafe_code, reason = "stable Rust has no other hook for a failed allocation")]
// SAFETY: each method gives what `System` gave for the same arguments, and none unwinds.
unsafe impl GlobalAlloc for Advising {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps `alloc`'s contract.
        or_advise(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps `alloc_zeroed`'s contract.
        or_advise(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: `memory` came from `System`, and the caller keeps `realloc`'s contract.
        or_advise(unsafe { System.realloc(memory, layout, size) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: `memory` came from `System` with this layout.
        unsafe { System.dealloc(memory, layout) }
    }
}
