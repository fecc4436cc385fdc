//! A queue with one worker, which tries each job three times.
//!
//! A job is a trace of its own, for the user who enqueued it and with a link to that request. Each attempt is a span.

use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use spanbus::{Context, Operation, SpanKind, payload, trace_operation};

const ATTEMPTS: u32 = 3;
const BACKOFF: Duration = Duration::from_millis(20);

/// What came of an attempt.
pub type Outcome = Result<(), Box<dyn Error + Send + Sync>>;

struct Job {
    id: u64,
    name: &'static str,
    enqueued_in: Context,
    work: Box<dyn FnMut() -> Outcome + Send>,
}

/// Runs jobs in order, on a thread of its own.
#[derive(Debug)]
pub struct Queue {
    jobs: Sender<Job>,
    worker: thread::JoinHandle<()>,
    next_id: AtomicU64,
}

impl Queue {
    /// Starts the worker.
    pub fn start() -> Self {
        let (jobs, waiting) = mpsc::channel();
        let worker = thread::spawn(|| {
            for job in waiting {
                // The job's span has told of its failure or its panic.
                drop(catch_unwind(AssertUnwindSafe(|| run(job))));
            }
        });
        Self { jobs, worker, next_id: AtomicU64::new(1) }
    }

    /// Adds a job, and gives its id.
    pub fn enqueue(&self, name: &'static str, work: impl FnMut() -> Outcome + Send + 'static) -> u64 {
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        Operation::new("enqueue").kind(SpanKind::Producer).payload(payload! { "job.id" => id }).run(|| {
            let job = Job { id, name, enqueued_in: Context::current(), work: Box::new(work) };
            self.jobs.send(job).expect("the worker lives as long as the queue");
        });
        id
    }

    /// Waits for the jobs that are left.
    pub fn finish(self) {
        drop(self.jobs);
        self.worker.join().expect("the worker catches its jobs' panics");
    }
}

fn run(mut job: Job) -> Outcome {
    let operation = Operation::new(job.name)
        .kind(SpanKind::Consumer)
        .payload(payload! { "job.id" => job.id })
        .link(&job.enqueued_in)
        .parent(job.enqueued_in.without_span());
    operation.try_run(|| {
        let mut attempt = 1;
        loop {
            match trace_operation("attempt", payload! { "attempt" => attempt }, &mut job.work) {
                Err(_) if attempt < ATTEMPTS => thread::sleep(BACKOFF * attempt),
                outcome => return outcome,
            }
            attempt += 1;
        }
    })
}
