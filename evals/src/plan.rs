//! The grammar that chooses evaluators:
//! `Evaluator(Type(metric(key=value, …), …), …), …`, where each list in brackets is optional.

use std::fmt::{self, Write};
use std::str::FromStr;

use spanbus_genai::Kind;

const MAX_BYTES: usize = 64 << 10;

/// Which evaluators run on which operations, with which metrics. Parse it from text such as
/// `Judge(LLMInvocation(bias,toxicity(threshold=0.7))),Length`, or `none`.
///
/// Names are in any letter case. Without types, an evaluator takes model calls. A value that holds
/// a comma or bracket goes in quotes, within which a quote is doubled.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan(pub(crate) Vec<Choice>);

/// One evaluator on one kind of operation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Choice {
    pub(crate) evaluator: String,
    pub(crate) kind: Kind,
    pub(crate) metrics: Vec<Metric>,
}

/// A metric that the operator asked for, with its options.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Metric {
    name: String,
    options: Vec<(String, String)>,
}

/// Why a plan cannot be read or started.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PlanError(pub(crate) String);

impl Plan {
    /// Whether it chooses no evaluator.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Metric {
    pub(crate) fn named(name: &str) -> Self {
        Self { name: name.to_ascii_lowercase(), options: Vec::new() }
    }

    /// Its name, in lower case.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The value of the option with this lower-case key.
    ///
    /// # Errors
    /// If it is there, and does not parse.
    pub fn option<T: FromStr<Err: fmt::Display>>(&self, key: &str) -> Result<Option<T>, PlanError> {
        let Some((_, value)) = self.options.iter().rfind(|(known, _)| known == key) else { return Ok(None) };
        match value.parse() {
            Ok(value) => Ok(Some(value)),
            Err(error) => {
                Err(PlanError(format!("the option `{key}` of `{}` is invalid: {error}", self.name)))
            }
        }
    }

    /// Checks that it has no options but these.
    ///
    /// # Errors
    /// If it has another.
    pub fn allow_options(&self, keys: &[&str]) -> Result<(), PlanError> {
        for (key, _) in &self.options {
            if !keys.contains(&key.as_str()) {
                let known = keys.join(", ");
                return Err(PlanError(format!("`{}` has no option `{key}`; it has [{known}]", self.name)));
            }
        }
        Ok(())
    }

    /// As it is written in a plan, with every value in quotes.
    fn to_plan_text(&self) -> String {
        let mut options = Vec::new();
        for (key, value) in &self.options {
            options.push(format!("{key}=\"{}\"", value.replace('"', "\"\"")));
        }
        format!("{}({})", self.name, options.join(","))
    }
}

/// Has a method for each rule of the grammar, which takes what it reads off the front of `rest`.
struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
}

type Parsed<T> = Result<T, PlanError>;

impl<'a> Parser<'a> {
    fn expected(&self, what: &str) -> PlanError {
        let position = self.text[..self.text.len() - self.rest.trim_start().len()].chars().count() + 1;
        PlanError(format!("expected {what} at character {position}"))
    }

    fn eat(&mut self, sign: char) -> bool {
        let Some(rest) = self.rest.trim_start().strip_prefix(sign) else { return false };
        self.rest = rest;
        true
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let text = self.rest.trim_start();
        self.rest = text.trim_start_matches(belongs);
        &text[..text.len() - self.rest.len()]
    }

    fn name(&mut self, what: &str) -> Parsed<&'a str> {
        let name = self.take_while(|letter| letter.is_alphanumeric() || "_-.".contains(letter));
        if name.is_empty() { Err(self.expected(what)) } else { Ok(name) }
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(',') {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn bracketed<T>(&mut self, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        if !self.eat('(') || self.eat(')') {
            return Ok(Vec::new());
        }
        let items = self.list(item)?;
        if self.eat(')') { Ok(items) } else { Err(self.expected("`,` or `)`")) }
    }

    fn evaluator(&mut self) -> Parsed<Vec<Choice>> {
        let evaluator = self.name("an evaluator's name")?.to_ascii_lowercase();
        let mut types = self.bracketed(|parser| Ok((parser.kind()?, parser.bracketed(Self::metric)?)))?;
        if types.is_empty() {
            types.push((Kind::Llm, Vec::new()));
        }
        Ok(types
            .into_iter()
            .map(|(kind, metrics)| Choice { evaluator: evaluator.clone(), kind, metrics })
            .collect())
    }

    fn kind(&mut self) -> Parsed<Kind> {
        let before = Self { ..*self };
        let unknown =
            || before.expected(&format!("a type ({})", Kind::type_names().collect::<Vec<_>>().join(", ")));
        self.name("a type").ok().and_then(Kind::from_type_name).ok_or_else(unknown)
    }

    fn metric(&mut self) -> Parsed<Metric> {
        let metric = Metric::named(self.name("a metric's name")?);
        Ok(Metric { options: self.bracketed(Self::option)?, ..metric })
    }

    fn option(&mut self) -> Parsed<(String, String)> {
        let key = self.name("an option's key")?.to_ascii_lowercase();
        if !self.eat('=') {
            return Err(self.expected("`=`"));
        }
        let value = if self.eat('"') {
            self.quoted_value('"')?
        } else if self.eat('\'') {
            self.quoted_value('\'')?
        } else {
            self.bare_value()?
        };
        Ok((key, value))
    }

    fn bare_value(&mut self) -> Parsed<String> {
        let value = self.take_while(|letter| !",()".contains(letter)).trim_end();
        if value.is_empty() { Err(self.expected("a value")) } else { Ok(value.to_owned()) }
    }

    /// What follows an opening `quote`. A doubled quote stands for one.
    fn quoted_value(&mut self, quote: char) -> Parsed<String> {
        let mut value = String::new();
        loop {
            let (piece, rest) =
                self.rest.split_once(quote).ok_or_else(|| self.expected("a closing quote for the value"))?;
            value.push_str(piece);
            let Some(after_doubled) = rest.strip_prefix(quote) else {
                self.rest = rest;
                return Ok(value);
            };
            value.push(quote);
            self.rest = after_doubled;
        }
    }
}

impl FromStr for Plan {
    type Err = PlanError;

    fn from_str(text: &str) -> Parsed<Self> {
        if text.len() > MAX_BYTES {
            return Err(PlanError(format!("a plan has at most {MAX_BYTES} bytes")));
        }
        if text.trim().is_empty() || text.trim().eq_ignore_ascii_case("none") {
            return Ok(Self::default());
        }
        let mut parser = Parser { text, rest: text };
        let choices = parser.list(Parser::evaluator)?.concat();
        if parser.rest.trim().is_empty() { Ok(Self(choices)) } else { Err(parser.expected("`,` or the end")) }
    }
}

/// Text that parses to the same plan.
impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("none");
        }
        for (index, Choice { evaluator, kind, metrics }) in self.0.iter().enumerate() {
            if index > 0 {
                f.write_char(',')?;
            }
            let type_name =
                Kind::type_names().find(|name| Kind::from_type_name(name) == Some(*kind)).unwrap_or_default();
            let metrics: Vec<_> = metrics.iter().map(Metric::to_plan_text).collect();
            write!(f, "{evaluator}({type_name}({}))", metrics.join(","))?;
        }
        Ok(())
    }
}

impl fmt::Display for PlanError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for PlanError {}
