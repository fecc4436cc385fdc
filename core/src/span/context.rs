//! Where in a trace the program is.
//!
//! A [`Context`] is two shared pointers: the current span's node, and the [`Scope`] that spans pass on
//! unchanged. Changing a scope copies it, unless no one else holds it.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::node::NodeRef;
use super::panics;
use crate::bus::registry::Capture;
use crate::event::user::SharedContext;
use crate::ground::id::{SpanId, TraceId};
use crate::payload::UserContext;
use crate::privacy::quotes::Fingerprints;
use crate::value::fields::{Fields, NO_FIELDS};

/// The current span and user context, as a value to take elsewhere. It is cheap to clone.
///
/// A context is current only for the length of one call or one poll. There is no guard to hold
/// across an `.await`, so it is right on every executor.
///
/// ```
/// use spanbus::{Context, context, run_with_context};
///
/// let worker = run_with_context(context! { "userId" => "u1" }, || {
///     std::thread::spawn(Context::current().bind_once(|| Context::current().user().len()))
/// });
/// assert_eq!(worker.join().unwrap(), 1);
/// ```
#[derive(Clone, Default)]
pub struct Context {
    pub(super) node: Option<NodeRef>,
    pub(super) scope: Option<triomphe::Arc<Scope>>,
}

/// What a span passes on to its children unchanged.
#[derive(Clone, Default)]
pub(super) struct Scope {
    user: Option<Arc<SharedContext>>,
    /// Those of any content in the user context.
    user_fingerprints: Fingerprints,
    values: Values,
    /// The test capture that hears what happens here, in the place of the global bus.
    capture: Option<Arc<Capture>>,
    is_untraced: bool,
    follows_parent: bool,
}

/// At most one value of each type. Most often there is only one, so that takes no list.
#[derive(Clone, Default)]
struct Values {
    first: Option<Arc<dyn Any + Send + Sync>>,
    others: Vec<Arc<dyn Any + Send + Sync>>,
}

impl Values {
    #[inline]
    fn get<T: Any>(&self) -> Option<&T> {
        let first = self.first.as_deref()?.downcast_ref();
        first.or_else(|| self.others.iter().find_map(|value| value.downcast_ref()))
    }

    fn set(&mut self, value: Arc<dyn Any + Send + Sync>) {
        let mut all = self.first.iter_mut().chain(&mut self.others);
        if let Some(known) = all.find(|known| (***known).type_id() == (*value).type_id()) {
            *known = value;
        } else if self.first.is_none() {
            self.first = Some(value);
        } else {
            self.others.push(value);
        }
    }
}

impl Context {
    pub(crate) const EMPTY: Self = Self { node: None, scope: None };

    /// Runs `f` in this context.
    #[inline]
    pub fn run<R>(&self, f: impl FnOnce() -> R) -> R {
        panics::watch(self, || self.enter(f))
    }

    /// Wraps a closure, such as a thread's, so that it runs in this context.
    pub fn bind_once<R, F: FnOnce() -> R>(self, f: F) -> impl FnOnce() -> R {
        move || self.run(f)
    }

    /// Wraps a callback so that each call runs in this context.
    pub fn bind_fn<A, R, F: Fn(A) -> R>(self, f: F) -> impl Fn(A) -> R {
        move |argument| self.run(|| f(argument))
    }

    /// The trace, if there is one.
    pub fn trace_id(&self) -> Option<TraceId> {
        self.node.as_ref().map(|node| node.trace_id)
    }

    /// The span that a new operation would hang from, if there is one.
    pub fn span_id(&self) -> Option<SpanId> {
        self.node.as_ref().map(|node| node.span_id)
    }

    /// Whether there is a trace, and it is sampled.
    #[inline]
    pub fn is_sampled(&self) -> bool {
        self.node.as_ref().is_some_and(|node| node.is_sampled())
    }

    /// The user context, as listeners see it.
    pub fn user(&self) -> &Fields {
        self.shared_user().map_or(&NO_FIELDS, |user| user.fields())
    }

    /// This context with `user` merged over its user context.
    #[must_use]
    pub fn with_user(self, user: impl Into<UserContext>) -> Self {
        let newer = user.into().0;
        if newer.fields().is_empty() {
            return self;
        }
        self.with_scope(|scope| {
            scope.user_fingerprints.extend(newer.fingerprints());
            let mut newer = newer.into_fields();
            match &mut scope.user {
                Some(older) => Arc::make_mut(older).merge(&mut newer),
                none => *none = Some(Arc::new(SharedContext::new(newer))),
            }
        })
    }

    /// This context outside any trace: the next operation starts a new one. The user context stays.
    #[must_use]
    pub fn without_span(self) -> Self {
        Self { node: None, ..self }
    }

    /// This context with tracing off, for work that must emit nothing, such as a sink's own.
    #[must_use]
    pub fn untraced(self) -> Self {
        if self.is_untraced() { self } else { self.with_scope(|scope| scope.is_untraced = true) }
    }

    /// Whether tracing is off here: inside a listener or sink, or after [`untraced`](Self::untraced).
    #[inline]
    pub fn is_untraced(&self) -> bool {
        self.scope.as_ref().is_some_and(|scope| scope.is_untraced)
    }

    /// This context with its remote parent's sampling decision made final, whatever the sampler. It is for
    /// a parent from another tracer in this process, whose own sampler has decided.
    #[must_use]
    pub fn following_parent(self) -> Self {
        self.with_scope(|scope| scope.follows_parent = true)
    }

    pub(super) fn follows_parent(&self) -> bool {
        self.scope.as_ref().is_some_and(|scope| scope.follows_parent)
    }

    /// This context with `value` in the place of any other of its type. Values travel with the
    /// context within the process, and no event shows them.
    #[must_use]
    pub fn with_value<T: Any + Send + Sync>(self, value: Arc<T>) -> Self {
        self.with_erased(value)
    }

    /// The value of this type, from [`with_value`](Self::with_value).
    pub fn value<T: Any + Send + Sync>(&self) -> Option<&T> {
        self.scope.as_ref()?.values.get()
    }

    pub(super) fn with_erased(self, value: Arc<dyn Any + Send + Sync>) -> Self {
        self.with_scope(|scope| scope.values.set(value))
    }

    /// A context that only `capture` hears.
    pub(crate) fn of_capture(capture: Arc<Capture>) -> Self {
        Self::EMPTY.with_scope(|scope| scope.capture = Some(capture))
    }

    /// This context, as a parent that was named inside `current`. That is no way out of an untraced context or
    /// a test capture.
    pub(super) fn confined_as(mut self, current: &Self) -> Self {
        if current.is_untraced() {
            self = self.untraced();
        }
        match current.scope.as_ref().and_then(|scope| scope.capture.as_ref()) {
            Some(capture) if self.capture().is_none() => {
                self.with_scope(|scope| scope.capture = Some(capture.clone()))
            }
            _ => self,
        }
    }

    #[inline]
    pub(crate) fn is_in_span_of(&self, other: &Self) -> bool {
        self.node.as_ref().zip(other.node.as_ref()).is_some_and(|(own, other)| NodeRef::ptr_eq(own, other))
    }

    /// Its scope, with the user context that has been [added](Self::record_context) to its span.
    #[inline]
    pub(super) fn scope_inside(&self) -> Option<triomphe::Arc<Scope>> {
        let extras = self.node.as_ref().and_then(|node| node.extras.get());
        if extras.is_some_and(|extras| extras.has_added_user.load(Relaxed)) {
            return self.scope_with_added_user();
        }
        self.scope.clone()
    }

    #[cold]
    fn scope_with_added_user(&self) -> Option<triomphe::Arc<Scope>> {
        let added = self.node.as_ref()?.with_late(|late| {
            let user = late.user.as_ref()?;
            let mut added = user.added.clone();
            added.retain(|key, _| self.user().get(key).is_none_or(|own| Some(own) == user.before.get(key)));
            Some(added)
        });
        self.clone().with_user(UserContext(added.unwrap_or_default())).scope
    }

    /// A copy that has the user context which has been added to its span.
    #[inline]
    pub(super) fn up_to_date(&self) -> Self {
        Self { node: self.node.clone(), scope: self.scope_inside() }
    }

    fn with_scope(mut self, change: impl FnOnce(&mut Scope)) -> Self {
        change(triomphe::Arc::make_mut(self.scope.get_or_insert_default()));
        self
    }

    #[inline]
    pub(super) fn shared_user(&self) -> Option<&Arc<SharedContext>> {
        self.scope.as_ref()?.user.as_ref()
    }

    pub(super) fn user_fingerprints(&self) -> &Fingerprints {
        self.scope.as_ref().map_or(Fingerprints::none(), |scope| &scope.user_fingerprints)
    }

    #[inline]
    pub(crate) fn capture(&self) -> Option<&Capture> {
        self.scope.as_ref()?.capture.as_deref()
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("trace_id", &self.trace_id())
            .field("span_id", &self.span_id())
            .field("user", self.user())
            .finish_non_exhaustive()
    }
}

/// Runs `f` with `context` merged over the current user context. The inner value wins.
pub fn run_with_context<R>(context: impl Into<UserContext>, f: impl FnOnce() -> R) -> R {
    Context::current().with_user(context).run(f)
}
