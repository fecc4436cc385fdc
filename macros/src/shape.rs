//! What a function's return type says about how long its work lasts.

use syn::visit_mut::{self, VisitMut};
use syn::{GenericArgument, PathArguments, PathSegment, Type, TypeParamBound};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    Future,
    Iterator,
    Stream,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Holder {
    Opaque,
    Box,
    PinnedBox,
}

/// Work that goes on after the function returns.
pub(crate) struct Lazy {
    pub(crate) work: Work,
    pub(crate) holder: Holder,
    /// It is the `Ok` of a `Result`.
    pub(crate) in_result: bool,
}

const TRAITS: [(&str, Work); 7] = [
    ("Future", Work::Future),
    ("Iterator", Work::Iterator),
    ("DoubleEndedIterator", Work::Iterator),
    ("ExactSizeIterator", Work::Iterator),
    ("FusedIterator", Work::Iterator),
    ("Stream", Work::Stream),
    ("FusedStream", Work::Stream),
];

/// The other traits that the wrapper has if the work does.
const KEPT: [&str; 4] = ["Send", "Sync", "Unpin", "Debug"];

const PINNED_ALIASES: [(&str, Work); 4] = [
    ("BoxFuture", Work::Future),
    ("LocalBoxFuture", Work::Future),
    ("BoxStream", Work::Stream),
    ("LocalBoxStream", Work::Stream),
];

pub(crate) fn lazy(output: &Type) -> Option<Lazy> {
    let direct = held(output).map(|(work, holder)| Lazy { work, holder, in_result: false });
    direct.or_else(|| {
        let result = last_segment(output).filter(|segment| segment.ident.to_string().ends_with("Result"))?;
        let (work, holder) = held(first_argument(result)?).filter(|(work, _)| *work != Work::Future)?;
        Some(Lazy { work, holder, in_result: true })
    })
}

fn held(output: &Type) -> Option<(Work, Holder)> {
    if let Type::ImplTrait(opaque) = bare(output) {
        let is_kept = |bound: &TypeParamBound| match bound {
            TypeParamBound::Trait(bound) => bound.path.segments.last().is_some_and(|name| {
                named(&TRAITS, name).is_some() || KEPT.iter().any(|kept| name.ident == kept)
            }),
            _ => true,
        };
        return Some((
            work_of(&opaque.bounds).filter(|_| opaque.bounds.iter().all(is_kept))?,
            Holder::Opaque,
        ));
    }
    let segment = last_segment(output)?;
    if segment.ident == "Pin" {
        return held(first_argument(segment)?)
            .filter(|(_, holder)| *holder == Holder::Box)
            .map(|(work, _)| (work, Holder::PinnedBox));
    }
    if segment.ident == "Box"
        && let Type::TraitObject(object) = bare(first_argument(segment)?)
    {
        return Some((work_of(&object.bounds)?, Holder::Box));
    }
    named(&PINNED_ALIASES, segment).map(|work| (work, Holder::PinnedBox))
}

fn work_of<'a>(bounds: impl IntoIterator<Item = &'a TypeParamBound>) -> Option<Work> {
    bounds.into_iter().find_map(|bound| match bound {
        TypeParamBound::Trait(bound) => named(&TRAITS, bound.path.segments.last()?),
        _ => None,
    })
}

fn named(table: &[(&str, Work)], segment: &PathSegment) -> Option<Work> {
    table.iter().find(|(name, _)| segment.ident == name).map(|(_, work)| *work)
}

fn bare(output: &Type) -> &Type {
    match output {
        Type::Group(group) => bare(&group.elem),
        Type::Paren(paren) => bare(&paren.elem),
        _ => output,
    }
}

fn last_segment(output: &Type) -> Option<&PathSegment> {
    if let Type::Path(path) = bare(output) { path.path.segments.last() } else { None }
}

fn arguments(segment: &PathSegment) -> impl Iterator<Item = &GenericArgument> {
    let list =
        if let PathArguments::AngleBracketed(list) = &segment.arguments { Some(&list.args) } else { None };
    list.into_iter().flatten()
}

fn first_argument(segment: &PathSegment) -> Option<&Type> {
    arguments(segment)
        .find_map(|argument| if let GenericArgument::Type(inner) = argument { Some(inner) } else { None })
}

/// The `Item` or `Output` of the `impl Trait` that `output` is, or has as its `Ok`.
pub(crate) fn yielded(output: &Type) -> Option<&Type> {
    let Type::ImplTrait(opaque) = bare(output) else {
        return yielded(first_argument(last_segment(output)?)?);
    };
    let segments = opaque.bounds.iter().filter_map(|bound| match bound {
        TypeParamBound::Trait(bound) => bound.path.segments.last(),
        _ => None,
    });
    segments.flat_map(arguments).find_map(|argument| match argument {
        GenericArgument::AssocType(bound) => Some(&bound.ty),
        _ => None,
    })
}

/// `output` as it can be written inside a body: with `_` for each `impl Trait`.
pub(crate) fn nameable(output: &Type) -> Type {
    struct Infer;

    impl VisitMut for Infer {
        fn visit_type_mut(&mut self, part: &mut Type) {
            match part {
                Type::ImplTrait(_) | Type::Never(_) => *part = syn::parse_quote!(_),
                _ => visit_mut::visit_type_mut(self, part),
            }
        }
    }

    let mut output = output.clone();
    Infer.visit_type_mut(&mut output);
    output
}
