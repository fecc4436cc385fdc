//! Sends a request's head and the start of its body in one write.
//!
//! `ureq` writes them apart, which costs a packet and wakes the receiver twice. So the first write after a
//! read is held back until the next write or read.

use ureq::Error;
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};

#[derive(Debug)]
pub(super) struct OneWrite;

impl<T: Transport> Connector<T> for OneWrite {
    type Out = Joining<T>;

    fn connect(&self, _: &ConnectionDetails<'_>, inner: Option<T>) -> Result<Option<Joining<T>>, Error> {
        Ok(inner.map(|inner| Joining { inner, head: Vec::new(), is_head_next: true }))
    }
}

pub(super) struct Joining<T> {
    inner: T,
    /// What is held back.
    head: Vec<u8>,
    is_head_next: bool,
}

impl<T: Transport> Joining<T> {
    /// Sends the head, and then the first `amount` bytes of the output buffer.
    fn send_after_head(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let head = std::mem::take(&mut self.head);
        let output = self.inner.buffers().output();
        let fitting = amount.min(output.len() - head.len());
        let rest = output[fitting..amount].to_vec();
        output.copy_within(..fitting, head.len());
        output[..head.len()].copy_from_slice(&head);
        self.inner.transmit_output(head.len() + fitting, timeout)?;
        if !rest.is_empty() {
            self.inner.buffers().output()[..rest.len()].copy_from_slice(&rest);
            self.inner.transmit_output(rest.len(), timeout)?;
        }
        Ok(())
    }
}

impl<T: Transport> Transport for Joining<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        if std::mem::take(&mut self.is_head_next) {
            self.head = self.inner.buffers().output()[..amount].to_vec();
            Ok(())
        } else if self.head.is_empty() {
            self.inner.transmit_output(amount, timeout)
        } else {
            self.send_after_head(amount, timeout)
        }
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        if !self.head.is_empty() {
            self.send_after_head(0, timeout)?;
        }
        self.is_head_next = true;
        self.inner.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.inner.is_open()
    }

    fn is_tls(&self) -> bool {
        self.inner.is_tls()
    }
}

/// The head has the request's credentials, so it is not shown.
impl<T: Transport> std::fmt::Debug for Joining<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.inner.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use ureq::Timeout;
    use ureq::unversioned::transport::{LazyBuffers, time};

    use super::*;

    const BUFFER_BYTES: usize = 8;

    #[derive(Debug)]
    struct Recorder {
        buffers: LazyBuffers,
        writes: Vec<String>,
    }

    impl Transport for Recorder {
        fn buffers(&mut self) -> &mut dyn Buffers {
            &mut self.buffers
        }

        fn transmit_output(&mut self, amount: usize, _: NextTimeout) -> Result<(), Error> {
            self.writes.push(String::from_utf8_lossy(&self.buffers.output()[..amount]).into());
            Ok(())
        }

        fn await_input(&mut self, _: NextTimeout) -> Result<bool, Error> {
            self.writes.push("(read)".into());
            Ok(true)
        }

        fn is_open(&mut self) -> bool {
            true
        }
    }

    #[test]
    fn a_head_goes_with_what_fits_of_the_body_and_all_is_sent_in_order_before_a_read() {
        let timeout = NextTimeout {
            after: time::Duration::NotHappening,
            reason: Timeout::Global,
            per_read: None,
            per_write: None,
        };
        let inner = Recorder { buffers: LazyBuffers::new(BUFFER_BYTES, BUFFER_BYTES), writes: Vec::new() };
        let mut joining = Joining { inner, head: Vec::new(), is_head_next: true };
        for request in [&["HH", "abc"][..], &["HH"], &["HH", "abcdefgh", "ij"], &["HHHHHHHH", "a"]] {
            for part in request {
                joining.buffers().output()[..part.len()].copy_from_slice(part.as_bytes());
                joining.transmit_output(part.len(), timeout).unwrap();
            }
            joining.await_input(timeout).unwrap();
        }
        let expected = "HHabc (read) HH (read) HHabcdef gh ij (read) HHHHHHHH a (read)";
        assert_eq!(joining.inner.writes.join(" "), expected);
    }
}
