//! Expressions as programs and plans hold them, with numbered arguments in place of variables.
//!
//! This module has what the compiler needs to know about a formula. The evaluator computes its
//! value.

use indexmap::IndexSet;
use oxrdf::Term;

use super::{Function, NemoFunction};
use crate::terms::Kinds;
use crate::terms::rdf12::is_triple_term;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Formula {
    Constant(Term),
    /// The argument at this position among those that the formula is applied to.
    Argument(usize),
    /// A value that an enclosing call, such as `LET`, has bound. The outermost local is number 0.
    Local(usize),
    Call(Function, Vec<Formula>),
}

impl Formula {
    pub fn call<const N: usize>(function: Function, arguments: [Self; N]) -> Self {
        Self::Call(function, arguments.into())
    }

    /// Whether the value can be a new term: neither an argument nor one of a finite set. A
    /// recursion through such a formula may never reach a fixpoint.
    pub fn makes_new_terms(&self) -> bool {
        match self {
            Self::Constant(_) | Self::Argument(_) | Self::Local(_) => false,
            Self::Call(
                Function::Coalesce
                | Function::Let
                | Function::Invoke
                | Function::Nemo(NemoFunction::Canonical),
                arguments,
            ) => arguments.iter().any(Self::makes_new_terms),
            Self::Call(Function::If, arguments) => arguments[1..].iter().any(Self::makes_new_terms),
            // However often these are applied, they give only finitely many values.
            Self::Call(
                Function::InventWithin
                | Function::ListLength
                | Function::Previous
                | Function::DataValue,
                _,
            ) => false,
            Self::Call(
                Function::ListItem
                | Function::ListRest
                | Function::Subject
                | Function::Predicate
                | Function::Object,
                arguments,
            ) => arguments.iter().any(Self::makes_new_terms),
            Self::Call(..) => !self.is_test(),
        }
    }

    /// Whether the value can be an IRI. Unlike [`Self::kinds`], this allows for N3's built-ins.
    pub fn may_be_iri(&self, arguments: usize) -> bool {
        fn handles_lists(formula: &Formula) -> bool {
            use Function::{ListPrepend, ListRest, Notation3};
            matches!(formula, Formula::Call(function, parts)
                if matches!(function, Notation3(_) | ListRest | ListPrepend) || parts.iter().any(handles_lists))
        }
        Kinds::IRI.is_within(self.kinds(&vec![Kinds::ANY; arguments])) || handles_lists(self)
    }

    /// Whether the value can be a number. Only the commonest functions of strings are known not to give one.
    pub fn may_be_number(&self) -> bool {
        use Function::*;
        !matches!(
            self,
            Self::Call(
                Str | Lang
                    | Datatype
                    | Iri
                    | SubStr
                    | UCase
                    | LCase
                    | StrBefore
                    | StrAfter
                    | EncodeForUri
                    | Concat
                    | Replace,
                _
            )
        )
    }

    /// The same formula over only the arguments that it reads, whose old positions are appended to `read`.
    pub fn renumbered(&self, read: &mut IndexSet<usize>) -> Self {
        match self {
            Self::Argument(number) => Self::Argument(read.insert_full(*number).0),
            Self::Call(function, parts) => {
                Self::Call(*function, parts.iter().map(|part| part.renumbered(read)).collect())
            }
            leaf => leaf.clone(),
        }
    }

    /// Whether the formula is a call of an operator or a built-in that returns a boolean.
    pub fn is_test(&self) -> bool {
        matches!(self, Self::Call(function, _) if function.is_test())
    }

    /// The kinds of term that the value can be, given those of the arguments.
    pub fn kinds(&self, of_arguments: &[Kinds]) -> Kinds {
        let all =
            |parts: &[Self]| parts.iter().map(|part| part.kinds(of_arguments)).collect::<Vec<_>>();
        let any_of = |kinds: &[Kinds]| kinds.iter().fold(Kinds::UNBOUND, |all, kind| all | *kind);
        match self {
            Self::Constant(term) if is_triple_term(term) => Kinds::TRIPLE_TERM,
            Self::Constant(Term::NamedNode(_)) => Kinds::IRI,
            Self::Constant(_) => Kinds::LITERAL,
            Self::Argument(number) => of_arguments[*number],
            Self::Call(Function::Skolem | Function::Witness | Function::NodeOfCopy, _) => {
                Kinds::BLANK
            }
            Self::Call(Function::Invent, _) => Kinds::INVENTED,
            Self::Call(Function::InventWithin, _) => Kinds::INVENTED | Kinds::UNBOUND,
            Self::Call(Function::BNode, _) => Kinds::BLANK | Kinds::UNBOUND,
            Self::Call(Function::Triple | Function::SoughtTriple, _) => {
                Kinds::TRIPLE_TERM | Kinds::UNBOUND
            }
            Self::Call(Function::Object, _) => Kinds::NAMED | Kinds::UNBOUND,
            Self::Call(
                Function::Iri | Function::Datatype | Function::Uuid | Function::Predicate,
                _,
            ) => Kinds::IRI | Kinds::UNBOUND,
            Self::Local(_) | Self::Call(Function::ListItem | Function::Fold, _) => Kinds::ANY,
            Self::Call(
                Function::Subject
                | Function::List
                | Function::Reverse
                | Function::Map
                | Function::Filter
                | Function::Sort,
                _,
            ) => Kinds::RESOURCE | Kinds::UNBOUND,
            Self::Call(Function::Let | Function::Invoke | Function::Trusted(_), parts) => {
                any_of(&all(&parts[parts.len() - 1..]))
            }
            Self::Call(Function::DataValue | Function::Nemo(NemoFunction::Canonical), parts) => {
                parts[0].kinds(of_arguments)
            }
            Self::Call(Function::Nemo(NemoFunction::Iri | NemoFunction::Datatype), _) => {
                Kinds::IRI | Kinds::UNBOUND
            }
            Self::Call(Function::If, parts) => any_of(&all(&parts[1..])),
            Self::Call(Function::Coalesce, parts) => match all(parts) {
                kinds if kinds.iter().any(|kind| kind.is_always_bound()) => {
                    any_of(&kinds) & Kinds::BOUND
                }
                kinds => any_of(&kinds),
            },
            Self::Call(..) => Kinds::LITERAL | Kinds::UNBOUND,
        }
    }

    /// The formula in a syntax close to SPARQL's. The closures write its leaves.
    pub fn show(
        &self,
        argument: &dyn Fn(usize) -> String,
        constant: &dyn Fn(&Term) -> String,
    ) -> String {
        match self {
            Self::Constant(term) => constant(term),
            Self::Argument(number) => argument(*number),
            Self::Local(number) => format!("${}", number + 1),
            Self::Call(function, parts) => {
                let parts: Vec<_> =
                    parts.iter().map(|part| part.show(argument, constant)).collect();
                match function.infix() {
                    Some(symbol) => format!("({})", parts.join(&format!(" {symbol} "))),
                    None => format!("{function}({})", parts.join(", ")),
                }
            }
        }
    }
}
