//! `spanbus view`: the logs in a browser.
//!
//! The [`store`] keeps the model of the logs, and each trace's [`events`] in a [`scratch`] file. The [`page`],
//! whose source is in `cli/viewer`, shows what the store answers, in the shapes of [`wire`]. It gets
//! those answers from the [`server`], or finds them all inside itself if it was [`saved`].

mod browser;
mod events;
mod page;
mod saved;
mod scratch;
mod search;
mod server;
mod store;
mod wire;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::thread;

use self::server::Site;
use self::store::{Record, SharedStore, Store};
use self::wire::Progress;
use crate::http::{self, Server};
use crate::logs::{self, BadLines, Entry, Followed, runs};
use crate::model::Filter;
use crate::{Error, terminal};

const EXAMPLES: &str = "\
Examples:
  spanbus view events.jsonl                              Open it, and follow it as it grows
  spanbus view api.jsonl worker.jsonl.gz                 Merge the logs of two processes
  spanbus view events.jsonl --failed --output bug.html   Save the failed traces as one page

With --output, exits with 1 if filters are given and no trace passes them.";

/// Open the viewer in a browser, and follow the logs as they grow
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// Logs to read, plain or gzip; - is standard input [default: the latest run]
    #[arg(value_name = "LOG")]
    logs: Vec<PathBuf>,

    /// Write one self-contained page of at most 25 MB, and exit; - is standard output
    #[arg(short, long, value_name = "FILE", conflicts_with_all = ["port", "no_open"])]
    output: Option<PathBuf>,

    /// Listen on this port of 127.0.0.1, instead of any free one
    #[arg(long)]
    port: Option<u16>,

    /// Only print the address, and do not open a browser
    #[arg(long)]
    no_open: bool,

    #[command(flatten)]
    filter: Filter,
}

pub(crate) fn run(mut arguments: Arguments) -> Result<ExitCode, Error> {
    runs::or_latest(&mut arguments.logs, 1)?;
    match &arguments.output {
        Some(output) => saved::write(&arguments.logs, &arguments.filter, output),
        None => serve(arguments).map(|()| ExitCode::SUCCESS),
    }
}

/// Runs until the process is stopped.
fn serve(arguments: Arguments) -> Result<(), Error> {
    http::runtime()?.block_on(async {
        let viewer = Viewer::start(&arguments.logs, &arguments.filter, arguments.port.unwrap_or(0))?;
        writeln!(io::stdout(), "{}", viewer.address).map_err(Error::writing)?;
        terminal::note("the viewer is running; press Ctrl-C to stop it");
        if !arguments.no_open {
            viewer.open_in_browser();
        }
        std::future::pending().await
    })
}

/// A viewer that follows its logs and serves its page, until the runtime that started it ends.
pub(crate) struct Viewer {
    /// The page's, with the token.
    pub(crate) address: String,
    address_for_browser: String,
}

impl Viewer {
    pub(crate) fn start(logs: &[PathBuf], filter: &Filter, port: u16) -> Result<Self, Error> {
        let following = logs::follow(logs)?;
        let store = Arc::new(SharedStore::new(Store::new(logs, filter)?));
        let (mut server, site) = (Server::bind(port)?, Site::new(Arc::clone(&store))?);
        let viewer = Self {
            address: format!("http://127.0.0.1:{}/?token={}", server.port, site.token),
            address_for_browser: format!("http://127.0.0.1:{}/?ticket={}", server.port, site.ticket),
        };
        thread::spawn(move || fill(&store, following));
        tokio::spawn(async move { server.serve(server::LIMITS, Arc::new(site)).await });
        Ok(viewer)
    }

    pub(crate) fn open_in_browser(&self) {
        browser::open(self.address_for_browser.clone());
    }
}

/// Puts the logs' entries in the store, for as long as more can come.
fn fill(store: &SharedStore, following: impl Iterator<Item = Result<Followed, Error>>) {
    let mut bad_lines = BadLines::default();
    let mut record = Record::default();
    for followed in following {
        match followed {
            Ok(Followed::Entry(Entry::Event(event))) => {
                record.set(&event);
                let added = store.lock().add(&event, &record);
                if let Err(Error::Message(message)) = added {
                    terminal::note(&message);
                    store.lock().log.problems.push(format!("Reading has stopped: {message}"));
                    break;
                }
            }
            Ok(Followed::Entry(Entry::Bad(bad))) => {
                bad_lines.add(&bad);
                store.lock().log.add_bad_line(&bad);
            }
            Ok(Followed::CaughtUp) => store.lock().log.progress = Progress::Following,
            Err(Error::Message(message)) => {
                terminal::note(&message);
                store.lock().log.problems.push(message);
            }
            Err(_) => {}
        }
    }
    bad_lines.summarize();
    store.lock().log.progress = Progress::Finished;
}
