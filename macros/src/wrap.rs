//! Rewrites a function so that its body runs in an operation.
//!
//! The body becomes a closure or an async block. Left alone, that would capture only the arguments that
//! it uses, and drop them in the order of their first use. So all are moved in and bound again, which
//! drops them just as the plain function would.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::visit_mut::{self, VisitMut};
use syn::{Error, FnArg, Ident, ItemFn, Pat, Result, ReturnType, Signature, Type, parse_quote};

use crate::instrument;
use crate::shape::{self, Holder, Lazy, Work};

/// Attributes that do not mind an `async fn` turning into `fn … -> impl Future`.
const INERT: [&str; 15] = [
    "allow",
    "cfg",
    "cfg_attr",
    "clippy",
    "cold",
    "deny",
    "deprecated",
    "diagnostic",
    "doc",
    "expect",
    "forbid",
    "inline",
    "must_use",
    "rustfmt",
    "warn",
];

/// `operation` is an expression for the `Operation`; it may use the function's arguments.
pub(crate) fn wrap(mut function: ItemFn, core: &TokenStream, operation: &TokenStream) -> Result<TokenStream> {
    if let Some(constness) = &function.sig.constness {
        return Err(Error::new_spanned(constness, "a `const fn` cannot be traced"));
    }
    if let Some(attribute) = function.attrs.iter().find(|attribute| attribute.path().is_ident("track_caller"))
    {
        return Err(Error::new_spanned(
            attribute,
            "a traced body runs in a closure, where `#[track_caller]` has no effect",
        ));
    }
    let output = match &function.sig.output {
        ReturnType::Type(_, output) => (**output).clone(),
        ReturnType::Default => parse_quote!(()),
    };
    let writer = Writer { private: quote!(#core::__private), lazy: shape::lazy(&output), output };
    let operation = instrument::tell(operation, &function, core);
    let original = function.clone();
    let Arguments { views, moves } = take_arguments(&mut function.sig);
    let (held, block) = (local("operation"), &original.block);
    let open = quote!(let #held = { #views #operation };);
    // As a statement of its own, the block drops its last temporaries before the arguments.
    let allowed =
        quote!(unreachable_code, unused_braces, clippy::diverging_sub_expression, clippy::unused_unit);
    let body = quote!(#moves #[allow(#allowed)] return #block;);
    if function.sig.asyncness.is_none() {
        let run = writer.sync(&body);
        function.block = parse_quote!({ #open #run });
        return Ok(function.into_token_stream());
    }
    let future = writer.asynchronous(&body);
    if !function.attrs.iter().all(is_inert) || matches!(writer.output, Type::Never(_)) {
        function.block = parse_quote!({ #open #future.await });
        return Ok(function.into_token_stream());
    }
    let output = &writer.output;
    function.sig.asyncness = None;
    function.sig.output = parse_quote!(-> impl ::core::future::Future<Output = #output>);
    function.block = parse_quote!({ #open #future });
    Ok(quote!(#[cfg(doc)] #original #[cfg(not(doc))] #function))
}

fn is_inert(attribute: &syn::Attribute) -> bool {
    attribute.path().segments.first().is_some_and(|first| INERT.iter().any(|name| first.ident == name))
}

/// A variable that the user's code can neither see nor hide.
fn local(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

/// Statements that stand in for a function's own binding of its arguments.
struct Arguments {
    /// Show the arguments' patterns to the operation's fields.
    views: TokenStream,
    /// Move every argument into the body, used or not, and bind its pattern there.
    moves: TokenStream,
}

/// Leaves each argument in `signature` with a plain name.
fn take_arguments(signature: &mut Signature) -> Arguments {
    let mut views = TokenStream::new();
    let mut moves = TokenStream::new();
    for (index, argument) in signature.inputs.iter_mut().enumerate() {
        let argument = match argument {
            FnArg::Typed(argument) => argument,
            FnArg::Receiver(receiver) => {
                let this = receiver.self_token;
                moves.extend(quote!(let _ = &#this;));
                continue;
            }
        };
        let (attributes, pattern) = (&argument.attrs, (*argument.pat).clone());
        let name = match &pattern {
            Pat::Ident(plain) if plain.by_ref.is_none() && plain.subpat.is_none() => plain.ident.clone(),
            _ => {
                let (name, view) = (local(&format!("argument{index}")), borrowed(&pattern));
                views.extend(quote!(#(#attributes)* #[allow(unused_variables)] let #view = &#name;));
                moves.extend(quote!(#(#attributes)* #[allow(unused_mut)] let mut #name = #name;));
                name
            }
        };
        moves.extend(quote!(#(#attributes)* #[allow(unused_variables)] let #pattern = #name;));
        *argument.pat = parse_quote!(#name);
    }
    Arguments { views, moves }
}

/// `pattern` without `mut` and `ref`, to be matched against a reference, which moves nothing.
fn borrowed(pattern: &Pat) -> Pat {
    struct Borrow;

    impl VisitMut for Borrow {
        fn visit_pat_mut(&mut self, part: &mut Pat) {
            while let Pat::Reference(reference) = part {
                *part = (*reference.pat).clone();
            }
            if let Pat::Ident(binding) = part {
                binding.by_ref = None;
                binding.mutability = None;
            }
            visit_mut::visit_pat_mut(self, part);
        }
    }

    let mut pattern = pattern.clone();
    Borrow.visit_pat_mut(&mut pattern);
    pattern
}

struct Writer {
    private: TokenStream,
    output: Type,
    lazy: Option<Lazy>,
}

impl Writer {
    /// A closure that tells whether a value, of type `known` if that is given, is a failure.
    fn judge(&self, known: Option<&Type>) -> TokenStream {
        let (private, value) = (&self.private, local("value"));
        let known = known.map(shape::nameable).map(|known| quote!(: &#known));
        quote!(|#value #known| {
            #[allow(unused_imports)]
            use #private::{BoxedError as _, DisplayedError as _, NoError as _, OpaqueError as _, StandardError as _};
            (&&&&&#private::Probe(#value)).failure()
        })
    }

    fn sync(&self, body: &TokenStream) -> TokenStream {
        let (private, operation, output) = (&self.private, local("operation"), shape::nameable(&self.output));
        let call = quote!(move || -> #output { #body });
        match &self.lazy {
            None => {
                let judge = self.judge(None);
                quote!(#private::run(#operation, #call, #judge))
            }
            Some(lazy) if lazy.work == Work::Future => {
                let judge = self.judge(shape::yielded(&self.output));
                hold(lazy, &quote!(#private::run_async(#operation, #call, #judge)))
            }
            Some(lazy) => self.cover(lazy, &quote!(#private::run_open(#operation, #call))),
        }
    }

    fn asynchronous(&self, body: &TokenStream) -> TokenStream {
        let (private, operation, output) = (&self.private, local("operation"), shape::nameable(&self.output));
        let (hint, opened) = (local("hint"), local("opened"));
        // An async block takes no return type, so a `return` that never runs gives it one.
        let future = quote!(async move {
            #[allow(unreachable_code, clippy::all, clippy::pedantic)]
            if false {
                let #hint: #output = loop {};
                return #hint;
            }
            #body
        });
        match self.lazy.as_ref().filter(|lazy| lazy.work != Work::Future) {
            None => {
                let judge = self.judge(None);
                quote!(#private::run_async(#operation, move || #future, #judge))
            }
            Some(lazy) => {
                let covered = self.cover(lazy, &quote!(#opened.await));
                quote!(({
                    let #opened = #private::run_open_async(#operation, #future);
                    async move {
                        let #hint: #output = #covered;
                        #hint
                    }
                }))
            }
        }
    }

    /// Hands the span that `opened` gives to the stream or iterator that comes with it.
    fn cover(&self, lazy: &Lazy, opened: &TokenStream) -> TokenStream {
        let (private, work, span, error) = (&self.private, local("work"), local("span"), local("error"));
        let cover = if lazy.work == Work::Stream { quote!(cover_stream) } else { quote!(cover_iterator) };
        let judge_item = self.judge(shape::yielded(&self.output));
        let covered = hold(lazy, &quote!(#private::#cover(#span, #work, #judge_item)));
        if !lazy.in_result {
            return quote!({ let (#work, #span) = #opened; #covered });
        }
        let (judge, result) = (self.judge(None), quote!(::core::result::Result));
        quote!(match #opened {
            (#result::Ok(#work), #span) => #result::Ok(#covered),
            (#result::Err(#error), #span) => {
                let #error = #result::<::core::convert::Infallible, _>::Err(#error);
                #private::conclude(#span, &#error, #judge);
                let #result::Err(#error) = #error;
                #result::Err(#error)
            }
        })
    }
}

fn hold(lazy: &Lazy, work: &TokenStream) -> TokenStream {
    match lazy.holder {
        Holder::Opaque => work.clone(),
        Holder::Box => quote!(::std::boxed::Box::new(#work)),
        Holder::PinnedBox => quote!(::std::boxed::Box::pin(#work)),
    }
}
