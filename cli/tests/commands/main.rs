//! The built `spanbus` command, as a user or a script meets it.
//!
//! Each test makes a log of [`events`] in a [`folder`] of its own, and runs the command there.

mod agreement;
mod cache;
mod completions;
mod doctor;
mod events;
mod exit_codes;
mod folder;
mod questions;
mod reading;
#[cfg(unix)]
mod run;
mod send;
mod stats;
mod tree;
mod view;
