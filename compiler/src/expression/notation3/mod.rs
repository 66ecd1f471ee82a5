//! The built-ins of N3 that compute one value, or that test two.
//!
//! A built-in is a predicate, as in `(1 2) math:sum ?x`. Each is an entry in a table, here or in
//! the submodule for its namespace. An entry whose name starts with `^` is the inverse of another,
//! and computes the subject from the object.

mod list;
mod math;
mod string;
mod time;

use oxrdf::vocab::rdf;

use self::BuiltInInput::{Both, Items, Lists, Subject};
use super::strict::{hex, literal_from};
use super::value::Value;
use super::xpath_regex::RegexCache;
use super::{Environment, Function};

const NAMESPACE: &str = "http://www.w3.org/2000/10/swap/";

/// An N3 built-in, as the position of its entry in the tables.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct BuiltIn(u8);

/// What a built-in is given.
#[derive(Clone, Copy, PartialEq)]
pub enum BuiltInInput {
    /// The subject and the object, which the built-in tests. With any other input, it computes the
    /// object.
    Both,
    Subject,
    /// The items of the subject, which must be a list.
    Items,
    /// As `Items`, where some of the items are themselves read as lists.
    Lists,
}

/// A built-in's name, its input and its implementation.
type BuiltInEntry =
    (&'static str, BuiltInInput, fn(&[&Value], &mut BuiltInContext<'_>) -> Option<Value>);

struct BuiltInContext<'c> {
    patterns: &'c mut RegexCache,
    environment: &'c Environment,
}

/// The built-ins of `crypto:` and `log:`.
const OTHERS: &[BuiltInEntry] = &[
    ("crypto:md5", Subject, |text, _| digest::<md5::Md5>(text[0])),
    ("crypto:sha", Subject, |text, _| digest::<sha1::Sha1>(text[0])),
    ("crypto:sha256", Subject, |text, _| digest::<sha2::Sha256>(text[0])),
    ("crypto:sha512", Subject, |text, _| digest::<sha2::Sha512>(text[0])),
    ("log:dtlit", Items, |parts, _| literal_from(Function::StrDt, parts)),
    ("^log:dtlit", Subject, |literal, _| {
        let datatype = Value::Iri(literal[0].datatype()?.into_string());
        Some(Value::list([literal[0].lexical_form()?.into_owned().into(), datatype]))
    }),
    ("log:langlit", Items, |parts, _| literal_from(Function::StrLang, parts)),
    ("^log:langlit", Subject, |literal, _| match literal[0] {
        Value::Text(text, Some(tag)) => {
            Some(Value::list([text.clone().into(), tag.clone().into()]))
        }
        _ => None,
    }),
    ("log:notEqualTo", Both, |sides, _| Some((!sides[0].is_same_term(sides[1])).into())),
    ("log:rawType", Subject, |term, _| {
        Some(Value::Iri(match term[0] {
            list if list.items().is_some() => {
                [rdf::NIL.as_str().trim_end_matches("nil"), "List"].concat()
            }
            Value::Iri(_) => format!("{NAMESPACE}log#Other"),
            Value::Blank(_) => format!("{NAMESPACE}log#LabeledBlankNode"),
            _ => format!("{NAMESPACE}log#Literal"),
        }))
    }),
    ("log:uri", Subject, |term, _| {
        if let Value::Iri(iri) = term[0] { Some(iri.clone().into()) } else { None }
    }),
    ("^log:uri", Subject, |text, _| {
        Some(Value::Iri(oxiri::Iri::parse(text[0].simple_string()?.to_owned()).ok()?.into_inner()))
    }),
];

fn digest<D: sha2::Digest>(literal: &Value) -> Option<Value> {
    Some(hex(&D::digest(&*literal.lexical_form().filter(|_| literal.is_literal())?)).into())
}

fn entries() -> impl Iterator<Item = &'static BuiltInEntry> {
    [list::BUILT_INS, math::BUILT_INS, string::BUILT_INS, time::BUILT_INS, OTHERS]
        .into_iter()
        .flatten()
}

impl BuiltIn {
    /// The name of an IRI that N3's reasoners treat as a built-in, such as `math:sum`.
    pub fn name_of(iri: &str) -> Option<String> {
        const GROUPS: [&str; 8] =
            ["crypto", "graph", "list", "log", "math", "os", "string", "time"];
        if let Some(name) =
            iri.strip_prefix("http://eulersharp.sourceforge.net/2003/03swap/log-rules#")
        {
            return Some(format!("e:{name}"));
        }
        let (group, name) = iri.strip_prefix(NAMESPACE)?.split_once('#')?;
        GROUPS.contains(&group).then(|| format!("{group}:{name}"))
    }

    /// Whether an IRI is a built-in of RIF, XPath or Prolog, which EYE and cwm also have, or has a
    /// misspelt namespace of N3's own. None of these is supported.
    pub fn is_foreign(iri: &str) -> bool {
        const NAMESPACES: [&str; 5] = [
            "http://www.w3.org/2007/rif-builtin-",
            "http://www.w3.org/2005/xpath-functions",
            "http://www.w3.org/2006/xpath-functions",
            "http://eulersharp.sourceforge.net/2003/03swap/prolog#",
            "https://w3c.github.io/N3/ns/",
        ];
        NAMESPACES.iter().any(|namespace| iri.starts_with(namespace))
            || iri
                .strip_prefix("https:")
                .is_some_and(|rest| Self::name_of(&format!("http:{rest}")).is_some())
    }

    /// How many items the subject must have, if that is fixed.
    pub fn item_count(self) -> Option<usize> {
        match self.name() {
            "math:difference"
            | "math:quotient"
            | "math:integerQuotient"
            | "math:remainder"
            | "math:exponentiation"
            | "string:scrape"
            | "list:remove"
            | "log:dtlit"
            | "log:langlit" => Some(2),
            "string:replace" => Some(3),
            _ => None,
        }
    }

    /// Whether a list can be one of the values that the built-in works on, or its result.
    pub fn takes_lists(self) -> bool {
        self.name().starts_with("list:")
            || matches!(self.name(), "log:notEqualTo" | "log:rawType" | "math:memberCount")
    }

    pub fn named(name: &str) -> Option<Self> {
        entries().position(|entry| entry.0 == name).and_then(|at| at.try_into().ok()).map(Self)
    }

    fn entry(self) -> &'static BuiltInEntry {
        entries().nth(self.0.into()).expect("only `named` makes one")
    }

    pub fn name(self) -> &'static str {
        self.entry().0
    }

    pub fn input(self) -> BuiltInInput {
        self.entry().1
    }

    /// The built-in that computes this one's subject from its object, if there is one.
    pub fn inverse(self) -> Option<Self> {
        Self::named(&format!("^{}", self.name()))
    }

    pub fn may_give_list(self) -> bool {
        ["list:", "^list:", "^log:"].iter().any(|prefix| self.name().starts_with(prefix))
    }

    /// The test that compares this built-in's result with an object that is already known. It is
    /// `math:equalTo` for a numeric result, and `None` where the two are compared as terms.
    pub fn equality_test(self) -> Option<Self> {
        let name = self.name();
        let is_number = name.starts_with("math:")
            || name.ends_with(":length")
            || name.starts_with("time:") && name != "time:timeZone";
        Self::named("math:equalTo").filter(|_| is_number)
    }

    pub(super) fn call(
        self,
        arguments: &[&Value],
        patterns: &mut RegexCache,
        environment: &Environment,
    ) -> Option<Value> {
        let context = &mut BuiltInContext { patterns, environment };
        match self.entry() {
            (_, Both | Subject, run) => run(arguments, context),
            (_, Items | Lists, run) => run(&Vec::from_iter(arguments[0].items()?.iter()), context),
        }
    }
}

/// Prints the name and not the position. The labels of a rule's blank nodes are a hash of this
/// form, so it must not change with the order of the tables.
impl std::fmt::Debug for BuiltIn {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(self.name())
    }
}
