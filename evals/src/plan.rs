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
        let value = self.options.iter().rfind(|(known, _)| known == key).map(|(_, value)| value.parse());
        value
            .transpose()
            .map_err(|error| PlanError(format!("the option `{key}` of `{}` is invalid: {error}", self.name)))
    }

    /// Checks that it has no options but these.
    ///
    /// # Errors
    /// If it has another.
    pub fn allow_options(&self, keys: &[&str]) -> Result<(), PlanError> {
        let unknown = self.options.iter().find(|(key, _)| !keys.contains(&key.as_str()));
        unknown.map_or(Ok(()), |(key, _)| {
            Err(PlanError(format!("`{}` has no option `{key}`; it has [{}]", self.name, keys.join(", "))))
        })
    }
}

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
        self.rest.trim_start().strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let text = self.rest.trim_start();
        self.rest = text.trim_start_matches(belongs);
        &text[..text.len() - self.rest.len()]
    }

    fn name(&mut self, what: &str) -> Parsed<&'a str> {
        Some(self.take_while(|letter| letter.is_alphanumeric() || "_-.".contains(letter)))
            .filter(|name| !name.is_empty())
            .ok_or_else(|| self.expected(what))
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
        let Some(quote) = ['"', '\''].into_iter().find(|quote| self.eat(*quote)) else {
            let value = self.take_while(|letter| !",()".contains(letter)).trim_end();
            return if value.is_empty() {
                Err(self.expected("a value"))
            } else {
                Ok((key, value.to_owned()))
            };
        };
        let mut value = String::new();
        loop {
            let (piece, rest) =
                self.rest.split_once(quote).ok_or_else(|| self.expected("a closing quote for the value"))?;
            value.push_str(piece);
            self.rest = rest.strip_prefix(quote).unwrap_or(rest);
            if self.rest.len() == rest.len() {
                return Ok((key, value));
            }
            value.push(quote);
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
        for (index, Choice { evaluator, kind, metrics }) in self.0.iter().enumerate() {
            let option =
                |(key, value): &(String, String)| format!("{key}=\"{}\"", value.replace('"', "\"\""));
            let metric = |metric: &Metric| {
                format!(
                    "{}({})",
                    metric.name,
                    metric.options.iter().map(option).collect::<Vec<_>>().join(",")
                )
            };
            let type_name =
                Kind::type_names().find(|name| Kind::from_type_name(name) == Some(*kind)).unwrap_or_default();
            (index > 0).then(|| f.write_char(',')).transpose()?;
            write!(
                f,
                "{evaluator}({type_name}({}))",
                metrics.iter().map(metric).collect::<Vec<_>>().join(",")
            )?;
        }
        if self.is_empty() { f.write_str("none") } else { Ok(()) }
    }
}

impl fmt::Display for PlanError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for PlanError {}
