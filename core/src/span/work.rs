//! The future, stream or iterator that a `Traced` holds.
//!
//! An adapter runs its part through a `dyn FnMut`, so what is made there comes back through memory. If
//! that could be the future itself, the compiler would copy all its bytes on every path, unset ones too,
//! and even with no subscriber. So a future made under an adapter waits in a box for its first poll.

use std::mem::ManuallyDrop;
use std::pin::Pin;

use pin_project_lite::pin_project;

use super::adapter::ADAPTERS;
use super::handle::{Role, Span};

pin_project! {
    #[project = Pinned]
    #[project_replace = Taken]
    pub(super) enum Work<W> {
        InPlace { #[pin] work: W },
        // Only in a span that is not off, whose `Traced` calls `drop_now`. That keeps the box out of the
        // drop of every other.
        Boxed { work: ManuallyDrop<Box<W>> },
        Dropped,
    }
}

impl<W> Work<W> {
    /// Calls `make` in the span.
    #[inline(always)]
    pub(super) fn made_in(span: &mut Span, make: impl FnOnce() -> W) -> Self {
        if span.role == Role::Off {
            Self::InPlace { work: make() }
        } else if ADAPTERS.is_set() {
            Self::Boxed { work: ManuallyDrop::new(span.step(|| Box::new(make()))) }
        } else {
            Self::InPlace { work: span.closing_on_panic(|context| context.hold(make)) }
        }
    }

    pub(super) fn get(&self) -> Option<&W> {
        match self {
            Self::InPlace { work } => Some(work),
            Self::Boxed { work } => Some(work),
            Self::Dropped => None,
        }
    }

    pub(super) fn get_mut(&mut self) -> Option<&mut W> {
        if matches!(self, Self::Boxed { .. })
            && let Self::Boxed { work } = std::mem::replace(self, Self::Dropped)
        {
            *self = Self::unboxed(work);
        }
        if let Self::InPlace { work } = self { Some(work) } else { None }
    }

    /// It must have left its box.
    #[inline(always)]
    pub(super) fn pinned(self: Pin<&mut Self>) -> Pin<&mut W> {
        match self.project() {
            Pinned::InPlace { work } => work,
            _ => unreachable!("the work is in place from its first step until the drop"),
        }
    }

    #[inline(always)]
    pub(super) fn leave_box(mut self: Pin<&mut Self>) {
        if matches!(*self, Self::Boxed { .. })
            && let Taken::Boxed { work } = self.as_mut().project_replace(Self::Dropped)
        {
            self.set(Self::unboxed(work));
        }
    }

    pub(super) fn drop_now(mut self: Pin<&mut Self>) {
        self.as_mut().leave_box();
        self.set(Self::Dropped);
    }

    #[cold]
    fn unboxed(work: ManuallyDrop<Box<W>>) -> Self {
        Self::InPlace { work: *ManuallyDrop::into_inner(work) }
    }
}
