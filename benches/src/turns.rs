//! Has the cases take short turns, each in a process of its own.
//!
//! A shared machine has spells at half speed, which can last a moment or a minute. With turns far shorter than
//! the whole run, every case meets the same mix of them.
//!
//! A case prints a line whenever it is ready for a turn, and is given one by a line on its standard input.
//! When that closes, it prints its figures.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::measure::Figures;

const TURNS: usize = 40;

/// For the case's process. Gives false when there are no more turns.
pub fn wait_for_turn() -> bool {
    println!("ready");
    io::stdin().read_line(&mut String::new()).is_ok_and(|length| length > 0)
}

/// Starts a process for each case, gives them their turns, and returns their figures in order.
pub fn round(names: &[&'static str]) -> io::Result<Vec<Figures>> {
    let mut cases = Vec::new();
    for name in names {
        cases.push(Running::start(name)?);
    }
    for _ in 0..TURNS {
        for case in &mut cases {
            case.take_turn()?;
        }
    }
    cases.into_iter().map(Running::finish).collect()
}

struct Running {
    name: &'static str,
    process: Child,
    output: BufReader<ChildStdout>,
}

impl Running {
    fn start(name: &'static str) -> io::Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        let mut process =
            command.args(["--case", name]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let output = BufReader::new(process.stdout.take().expect("it is piped"));
        let mut running = Self { name, process, output };
        running.next_line()?;
        Ok(running)
    }

    fn take_turn(&mut self) -> io::Result<()> {
        self.process.stdin.as_mut().expect("it is piped").write_all(b"go\n")?;
        self.next_line().map(drop)
    }

    fn finish(mut self) -> io::Result<Figures> {
        drop(self.process.stdin.take());
        let line = self.next_line()?;
        self.process.wait()?;
        line.parse().map_err(|()| io::Error::other(format!("{} gave no figures: {line}", self.name)))
    }

    fn next_line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        if self.output.read_line(&mut line)? == 0 {
            return Err(io::Error::other(format!("{} ended early", self.name)));
        }
        Ok(line)
    }
}
