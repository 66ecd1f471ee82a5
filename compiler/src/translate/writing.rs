//! What the writers of N3 and of Datalog share: the text of terms, variables and prefixes.

use hashbrown::HashMap;
use oxrdf::Term;

use super::UNBOUND;
use crate::abbreviate::Abbreviator;
use crate::program::{Argument, Program, Var};
use crate::terms::{Dictionary, Id};

/// The name and the IRI of each prefix.
pub(super) type PrefixList = Vec<(String, String)>;

/// Writes the terms and the variables of one rule.
pub(super) struct TermWriter<'a> {
    program: &'a Program,
    pub dictionary: &'a Dictionary,
    prefixes: &'a [(String, String)],
    /// The name that each variable was given. The key `None` is for the latest wildcard.
    names: HashMap<Option<Var>, String>,
    /// How many variables have each label.
    uses: HashMap<String, usize>,
}

impl<'a> TermWriter<'a> {
    pub fn new(
        program: &'a Program,
        dictionary: &'a Dictionary,
        prefixes: &'a [(String, String)],
    ) -> Self {
        Self { program, dictionary, prefixes, names: HashMap::new(), uses: HashMap::new() }
    }

    pub fn term(&self, id: Id) -> Term {
        self.dictionary.term(id).unwrap_or(UNBOUND.into())
    }

    /// The text of a constant or a variable. [`Argument::Any`] is a new variable each time.
    pub fn argument(&mut self, argument: Argument) -> String {
        if let Argument::Constant(id) = argument {
            return Abbreviator(self.prefixes).term(&self.term(id));
        }
        self.names.remove(&None);
        let name = self.names.entry(argument.variable()).or_insert_with(|| {
            // Not every reasoner accepts more than ASCII letters and digits in a variable.
            // Underscores are dropped too, so that a suffix such as `_2` cannot clash.
            let label = argument.variable().map_or("", |variable| self.program.label(variable));
            let label: String = label
                .chars()
                .skip_while(|next| !next.is_ascii_alphabetic())
                .filter(char::is_ascii_alphanumeric)
                .collect();
            let label = if label.is_empty() { "v".to_owned() } else { label };
            let uses = self.uses.entry(label.clone()).and_modify(|uses| *uses += 1).or_insert(1);
            if *uses == 1 { format!("?{label}") } else { format!("?{label}_{uses}") }
        });
        name.clone()
    }

    pub fn arguments(&mut self, arguments: &[Argument]) -> Vec<String> {
        arguments.iter().map(|&argument| self.argument(argument)).collect()
    }
}

/// A translation's own prefixes, and those of the query that do not clash with them.
pub(super) fn with_prefixes(own: &[(&str, &str)], mut others: PrefixList) -> PrefixList {
    others.retain(|(name, _)| own.iter().all(|(taken, _)| taken != name));
    own.iter().map(|&(name, iri)| (name.to_owned(), iri.to_owned())).chain(others).collect()
}

/// The whole output: the declarations of the prefixes that `rules` uses, and then `rules`.
pub(super) fn document(prefixes: &[(String, String)], rules: &str) -> String {
    let used = prefixes.iter().filter(|(name, _)| rules.contains(&format!("{name}:")));
    used.map(|(name, iri)| format!("@prefix {name}: <{iri}> .\n"))
        .chain(["\n".to_owned(), rules.to_owned()])
        .collect()
}
