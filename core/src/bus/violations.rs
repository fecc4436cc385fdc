//! The violations that the next report will list. The process has one list, and so has each test
//! capture.

use std::sync::Mutex;

use crate::ground::diagnostics::Diagnostic;
use crate::ground::lock;

const MAX_KEPT: usize = 100;

pub(crate) static VIOLATIONS: Violations = Violations(Mutex::new(Vec::new()));

#[derive(Default)]
pub(crate) struct Violations(Mutex<Vec<Diagnostic>>);

impl Violations {
    pub(crate) fn add(&self, violation: &Diagnostic) {
        let mut kept = lock(&self.0);
        if kept.len() < MAX_KEPT && !kept.contains(violation) {
            kept.push(violation.clone());
        }
    }

    pub(crate) fn list(&self) -> Vec<Diagnostic> {
        lock(&self.0).clone()
    }

    pub(crate) fn take(&self) -> Vec<Diagnostic> {
        std::mem::take(&mut lock(&self.0))
    }
}
