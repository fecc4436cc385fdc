//! Measures one case.

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, Instant};

use crate::meters::{count_heap, process_cpu};

const RUN_TIME: Duration = Duration::from_millis(300);
const TAIL_SAMPLES: u64 = 20_000;

/// A library, set up and ready.
pub struct Subject {
    /// Makes one trace.
    pub work: fn(u64),
    pub spans_per_trace: u64,
    pub threads: u64,
    /// A burst fits the library's queue, and is drained before the next, so nothing need be dropped.
    pub burst_spans: u64,
    /// Waits until all is delivered.
    pub drain: Box<dyn Fn()>,
    /// Gives the count of spans that have arrived, if anyone listens.
    pub arrived: Option<Box<dyn FnMut() -> u64>>,
}

impl Subject {
    pub fn new(work: fn(u64)) -> Self {
        Self {
            work,
            spans_per_trace: 10,
            threads: 1,
            burst_spans: 5000,
            drain: Box::new(|| ()),
            arrived: None,
        }
    }

    pub fn drained_by(self, drain: impl Fn() + 'static) -> Self {
        Self { drain: Box::new(drain), ..self }
    }

    pub fn counted_by(self, arrived: impl FnMut() -> u64 + 'static) -> Self {
        Self { arrived: Some(Box::new(arrived)), ..self }
    }
}

/// Per span, but for the tail, which is per trace. Times are in nanoseconds.
#[derive(Clone, Copy)]
pub struct Figures {
    pub caller: f64,
    pub cpu: f64,
    pub tail: f64,
    pub allocations: f64,
    /// The share of spans that arrived; NaN where no one listens.
    pub delivered: f64,
}

pub fn measure(subject: Subject) -> Figures {
    let Subject { work, spans_per_trace, threads, burst_spans, drain, arrived } = subject;
    // Threads get long bursts, so that starting them is lost in the noise.
    let traces = (burst_spans / spans_per_trace).max(1) * if threads > 1 { 100 } else { 1 };
    let timed = move || {
        let began = Instant::now();
        (0..traces).for_each(|index| work(std::hint::black_box(index)));
        began.elapsed()
    };
    let mut made = 0;
    let mut burst = || {
        let time = std::thread::scope(|scope| {
            let others: Vec<_> = (1..threads).map(|_| scope.spawn(timed)).collect();
            timed() + others.into_iter().map(|thread| thread.join().expect("the work does not panic")).sum()
        });
        made += traces * threads;
        drain();
        time
    };
    let spans = (traces * threads * spans_per_trace) as f64;
    (0..3).for_each(|_| _ = burst());
    let (allocations, _) = count_heap(|| _ = burst());

    let (began, cpu, mut times) = (Instant::now(), process_cpu(), Vec::new());
    while began.elapsed() < RUN_TIME {
        times.push(burst().as_nanos() as f64 / spans);
    }
    let cpu = (process_cpu() - cpu).as_nanos() as f64 / (times.len() as f64 * spans);

    let samples = (TAIL_SAMPLES * 10 / spans_per_trace.max(10)).max(1);
    let time_one = |index| {
        let began = Instant::now();
        work(index);
        let time = began.elapsed();
        (index % (burst_spans / spans_per_trace).max(1) == 0).then(&drain);
        time.as_nanos() as f64
    };
    let tail = quantile((0..samples).map(time_one).collect(), 0.999);
    drain();
    let delivered = match arrived {
        Some(mut arrived) => arrived() as f64 / ((made + samples) * spans_per_trace) as f64,
        None => f64::NAN,
    };
    Figures {
        caller: times.iter().sum::<f64>() / times.len() as f64,
        cpu,
        tail,
        allocations: allocations as f64 / spans,
        delivered,
    }
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() as f64 * share) as usize]
}

impl Figures {
    /// The lower quartile of each figure, but the worst round's share delivered. A shared machine has spells at
    /// half speed, and a median would fall inside one for some cases and not for others.
    pub fn of_rounds(rounds: &[Self]) -> Self {
        let of = |figure: fn(&Self) -> f64, share| quantile(rounds.iter().map(figure).collect(), share);
        Self {
            caller: of(|round| round.caller, 0.25),
            cpu: of(|round| round.cpu, 0.25),
            tail: of(|round| round.tail, 0.25),
            allocations: of(|round| round.allocations, 0.25),
            delivered: of(|round| round.delivered, 0.0),
        }
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {} {}", self.caller, self.cpu, self.tail, self.allocations, self.delivered)
    }
}

impl FromStr for Figures {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        match text.split_whitespace().flat_map(str::parse).collect::<Vec<f64>>()[..] {
            [caller, cpu, tail, allocations, delivered] => {
                Ok(Self { caller, cpu, tail, allocations, delivered })
            }
            _ => Err(()),
        }
    }
}
