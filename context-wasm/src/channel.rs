use std::cell::{Cell, RefCell};
use std::rc::Rc;

use js_sys::{Function, Object, Reflect};
use spanbus::{Event, Subscriber, Subscription};
use wasm_bindgen::prelude::*;

use crate::host::{call, get, node_module};

thread_local! {
    static PUBLISHING: Cell<bool> = const { Cell::new(false) };
    static SUBSCRIPTION: RefCell<Option<Subscription>> = const { RefCell::new(None) };
}

/// Publishes every event, as a plain object, on the `diagnostics_channel` named `spanbus`. Returns
/// whether the host has such channels.
///
/// While the channel has no subscriber the bus has none either, so tracing costs nothing. On a host
/// that does not let its channels be watched, spans are made but not converted.
pub fn publish_on_diagnostics_channel() -> bool {
    let Some(Ok(channel)) = cfg!(target_family = "wasm")
        .then(|| call(&node_module("node:diagnostics_channel"), "channel", &[&"spanbus".into()]))
    else {
        return false;
    };
    if !PUBLISHING.replace(true) {
        let is_watched = watch(&channel) == Ok(true);
        follow(&channel, !is_watched || has_subscribers(&channel));
    }
    true
}

fn has_subscribers(channel: &JsValue) -> bool {
    get(channel, "hasSubscribers").is_truthy()
}

fn follow(channel: &JsValue, attached: bool) {
    let present = SUBSCRIPTION.take();
    SUBSCRIPTION
        .set(attached.then(|| present.unwrap_or_else(|| spanbus::attach(Publisher(channel.clone())))));
}

/// Channels have no event for their first and last subscriber, but Node sets `_subscribers` at just
/// those moments. That is its own business, so a trial says whether this host does the same.
fn watch(channel: &JsValue) -> Result<bool, JsValue> {
    let (value, writes) = (Rc::new(RefCell::new(get(channel, "_subscribers"))), Rc::new(Cell::new(0)));
    let (stored, counted, followed) = (value.clone(), writes.clone(), channel.clone());
    let set = move |subscribers: JsValue| {
        counted.set(counted.get() + 1);
        follow(&followed, subscribers.is_object());
        stored.replace(subscribers);
    };
    let accessors = Object::new();
    Reflect::set(
        &accessors,
        &"get".into(),
        &Closure::<dyn Fn() -> JsValue>::new(move || value.borrow().clone()).into_js_value(),
    )?;
    Reflect::set(&accessors, &"set".into(), &Closure::<dyn Fn(JsValue)>::new(set).into_js_value())?;
    Reflect::define_property(channel.unchecked_ref::<Object>(), &"_subscribers".into(), &accessors)?;
    let trial: Function = Closure::<dyn Fn()>::new(|| ()).into_js_value().unchecked_into();
    call(channel, "subscribe", &[&trial])?;
    call(channel, "unsubscribe", &[&trial])?;
    Ok(writes.get() > 0 || (has_subscribers(channel) && get(channel, "_subscribers").is_object()))
}

struct Publisher(JsValue);

impl Subscriber for Publisher {
    fn on_event(&self, event: &Event<'_>) {
        // In an untraced context, so that what a subscriber does later emits nothing either.
        let _ = spanbus::Context::current().run(|| call(&self.0, "publish", &[&crate::to_object(event)]));
    }

    fn enabled(&self, _: &str) -> bool {
        has_subscribers(&self.0)
    }
}
