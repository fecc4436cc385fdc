//! Which types can fail an operation, and how each gives its causes.
//!
//! A function that is generic in `E: Display` cannot see `source()`, and one in `E: Error` cannot take a string, a
//! box or `anyhow`'s error. So [`Failure`] has a parameter that tells its implementations apart. Only one of them
//! fits any type, and the compiler finds it.

use std::any::type_name;
use std::borrow::Cow;
use std::error::Error;
use std::fmt::{self, Display};
use std::rc::Rc;
use std::sync::Arc;

use super::ErrorInfo;

/// An error that can fail an operation: any [`Error`], boxed or not, that of `anyhow` or `eyre`, a string or a number.
/// Its chain of sources becomes the [causes](ErrorInfo::causes). The compiler infers `How`.
/// A generic function takes the bound `E: Failure<How>`, with `How` as one more parameter.
///
/// A type of your own that has only `Display` joins in one line. Wrap another crate's in [`Displayed`].
/// The causes of either are what its `{:#}` form adds.
///
/// ```
/// struct Declined;
/// # impl std::fmt::Display for Declined {
/// #     fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result { f.write_str("card declined") }
/// # }
/// impl spanbus::Failure for Declined {}
///
/// assert!(spanbus::Operation::new("pay").try_run(|| Err::<(), _>(Declined)).is_err());
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot fail an operation, since it is no `std::error::Error`",
    label = "this error has no known causes",
    note = "if it is your own type and has `Display`, add `impl spanbus::Failure for {Self} {{}}`",
    note = "if it is another crate's, wrap it: `.map_err(spanbus::Displayed)`",
    note = "if it is a type parameter, bound it by `spanbus::Failure<How>`, and add the parameter `How`"
)]
pub trait Failure<How = ByDisplay>: Display {
    /// The error as an event holds it.
    fn to_error_info(&self) -> ErrorInfo {
        ErrorInfo::of(self)
    }
}

/// The `How` of a [`Failure`] that has only its text.
#[derive(Clone, Copy, Debug)]
pub enum ByDisplay {}

/// The `How` of an [`Error`].
#[derive(Clone, Copy, Debug)]
pub enum AsError {}

/// The `How` of a boxed [`Error`].
#[derive(Clone, Copy, Debug)]
pub enum AsBoxed {}

/// The `How` of the errors of `anyhow`, `eyre` and their like.
#[derive(Clone, Copy, Debug)]
pub enum AsReport {}

impl<E: Error + ?Sized> Failure<AsError> for E {
    fn to_error_info(&self) -> ErrorInfo {
        ErrorInfo::of_error(self)
    }
}

/// A box or an `Arc` has only one of these two bounds.
impl<E: Display + AsRef<dyn Error> + AsRef<dyn Error + Send + Sync>> Failure<AsReport> for E {
    fn to_error_info(&self) -> ErrorInfo {
        ErrorInfo::with_sources(type_name::<E>(), self, || AsRef::<dyn Error>::as_ref(self).source())
    }
}

macro_rules! boxed {
    ($($pointer:ty),*) => {$(
        impl Failure<AsBoxed> for $pointer {
            fn to_error_info(&self) -> ErrorInfo {
                ErrorInfo::of_error(&**self)
            }
        }
    )*};
}
boxed!(
    Box<dyn Error + '_>,
    Box<dyn Error + Send + '_>,
    Box<dyn Error + Send + Sync + '_>,
    Rc<dyn Error + '_>
);

macro_rules! by_display {
    ($($type:ty),*) => {$(
        impl Failure for $type {}
    )*};
}
by_display!(str, &str, String, &String, Box<str>, Arc<str>, Rc<str>, Cow<'_, str>, fmt::Arguments<'_>);
by_display!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize, char, bool, serde_json::Value);

/// Lets any value with `Display` fail an operation, as an HTTP status code.
///
/// ```
/// use spanbus::{Displayed, payload, trace_operation};
///
/// let refused = || Err::<(), _>(std::net::Ipv4Addr::LOCALHOST);
/// let result = trace_operation("connect", payload! {}, || refused().map_err(Displayed));
/// assert_eq!(result.map_err(|error| error.0), refused());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Displayed<E>(pub E);

impl<E: Display> Display for Displayed<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<E: Display> Failure for Displayed<E> {
    fn to_error_info(&self) -> ErrorInfo {
        ErrorInfo::of(&self.0)
    }
}
