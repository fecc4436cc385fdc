//! SIGTERM and Ctrl-C, for a program that sets nothing but its receiver.

use std::error::Error;
use std::os::unix::process::ExitStatusExt;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use spanbus_loopback::Answer;

use crate::child;
use crate::receiver::{PROTOCOLS, Receiver};
use crate::{Finding, Run, each, require};

const SPANS: u64 = 21;
/// A second, and a little for the process to end and be seen to.
const MAX_CTRL_C_DELAY: Duration = Duration::from_millis(1250);

/// How long the process took to die of `signal`.
fn end_by(signal: Signal, receiver: &Receiver) -> Result<Duration, Box<dyn Error>> {
    let mut process = child::start_lingering(SPANS, receiver.variables())?;
    child::wait_until_emitted(&mut process)?;
    let began = Instant::now();
    kill_process(Pid::from_child(&process), signal)?;
    let status = process.wait()?;
    if status.signal() != Some(signal.as_raw()) {
        return Err(format!("the process ended with {status}").into());
    }
    Ok(began.elapsed())
}

pub fn flushes(_: &mut Run) -> Finding {
    let cases =
        PROTOCOLS.into_iter().flat_map(|protocol| [(protocol, Signal::TERM), (protocol, Signal::INT)]);
    each(cases, |(protocol, signal)| {
        let receiver = Receiver::new(protocol, Duration::ZERO);
        end_by(signal, &receiver)?;
        let arrived = receiver.arrived().spans;
        require(arrived == SPANS, format!("{arrived} of {SPANS} spans arrived"))
    })
}

pub fn with_a_dead_receiver(_: &mut Run) -> Finding {
    let cases = PROTOCOLS.into_iter().flat_map(|protocol| [(protocol, "hangs"), (protocol, "resets")]);
    each(cases, |(protocol, fault)| {
        let receiver = Receiver::new(protocol, Duration::ZERO);
        receiver.set_spell(Some(if fault == "hangs" { Answer::Hang } else { Answer::Reset }));
        let delay = end_by(Signal::INT, &receiver)?;
        let tries = receiver.refused().requests;
        require(
            tries > 0 && delay <= MAX_CTRL_C_DELAY,
            format!("it ended after {delay:.2?} and {tries} tries"),
        )
    })
}
