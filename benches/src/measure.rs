//! Measures one case, a short turn at a time: see `turns`.

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, Instant};

use crate::meters::{count_heap, process_cpu};

const TURN_TIME: Duration = Duration::from_millis(15);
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

/// Takes a turn each time that `wait_for_turn` gives true.
pub fn measure(subject: Subject, mut wait_for_turn: impl FnMut() -> bool) -> Figures {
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
            timed()
                + others
                    .into_iter()
                    .map(|thread| thread.join().expect("the work does not panic"))
                    .sum::<Duration>()
        });
        made += traces * threads;
        drain();
        time
    };
    let spans = (traces * threads * spans_per_trace) as f64;
    (0..3).for_each(|_| _ = burst());
    let (allocations, _) = count_heap(|| _ = burst());

    let (mut caller_by_turn, mut cpu_by_turn) = (Vec::new(), Vec::new());
    while wait_for_turn() {
        // The other cases have had the caches.
        burst();
        let (began, cpu_before) = (Instant::now(), process_cpu());
        let (mut caller, mut spans_made) = (Duration::ZERO, 0.0);
        while began.elapsed() < TURN_TIME {
            caller += burst();
            spans_made += spans;
        }
        cpu_by_turn.push((process_cpu() - cpu_before).as_nanos() as f64 / spans_made);
        caller_by_turn.push(caller.as_nanos() as f64 / spans_made);
    }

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
        caller: middle_mean(caller_by_turn),
        cpu: middle_mean(cpu_by_turn),
        tail,
        allocations: allocations as f64 / spans,
        delivered,
    }
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() as f64 * share) as usize]
}

/// The mean of the middle half. A median would jump between a shared machine's fast and slow spells.
fn middle_mean(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    let quarter = values.len() / 4;
    let middle = &values[quarter..values.len() - quarter];
    middle.iter().sum::<f64>() / middle.len() as f64
}

impl Figures {
    /// The mean of each figure, but the worst round's share delivered.
    pub fn of_rounds(rounds: &[Self]) -> Self {
        let all = |figure: fn(&Self) -> f64| rounds.iter().map(figure).collect::<Vec<_>>();
        Self {
            caller: middle_mean(all(|round| round.caller)),
            cpu: middle_mean(all(|round| round.cpu)),
            tail: middle_mean(all(|round| round.tail)),
            allocations: middle_mean(all(|round| round.allocations)),
            delivered: quantile(all(|round| round.delivered), 0.0),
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
