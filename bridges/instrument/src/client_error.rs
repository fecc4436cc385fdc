//! Closing an exchange with the error of a client that has no method to tell a timeout.

use spanbus::ErrorInfo;
use spanbus_genai::exchange::Exchange;

pub(crate) fn fail(exchange: &mut Exchange, error: ErrorInfo) {
    let says_so = |text: &str| text.contains("timed out") || text.contains("timeout");
    if says_so(error.message()) || error.causes().any(says_so) {
        exchange.timed_out();
    }
    exchange.fail(error);
}
