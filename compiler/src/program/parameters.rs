//! Decorrelation of parameters: evaluating some relations for many values of their parameters at
//! once.
//!
//! # Idea
//!
//! The body of a function, a `LIST` subquery and a standing query with parameters are each lowered
//! as if there were only one call. They read their arguments from a *source* relation, which is
//! taken to have one row. [`Program::parameterise`] then puts the source's columns in front of
//! every relation that depends on it, so that the source can hold the arguments of all calls.
//!
//! # Invariant
//!
//! For each row of the source, the rows of a relation that begin with it are what that relation
//! would hold if the source had only that row. So all the dependent atoms of a rule share the new
//! columns, and aggregates and top-k group by them. A relation that does not depend on the source
//! is left alone, and is computed once for all calls.
//!
//! # Example
//!
//! ```text
//! before:  parts(y)     :-  source(w), hasPart(w, y).    total = COUNT of parts
//! after:   parts(w, y)  :-  source(w), hasPart(w, y).    total = COUNT of parts, for each w
//! ```

use hashbrown::{HashMap, HashSet};

use super::{Atom, Definition, Literal, Program, RelationId, Rule};

impl Program {
    /// Puts the columns of `source` in front of each relation that depends on it, and of `result`
    /// in any case. Only relations that were added after the source may depend on it.
    pub fn parameterise(&mut self, source: RelationId, result: RelationId) {
        let dependents = self.dependents(source, result);
        let width = self[source].arity;
        for relation in (source.0 + 1..self.relations.len()).map(RelationId) {
            if !dependents.contains(&relation) {
                continue;
            }
            self[relation].arity += width;
            match &mut self[relation].definition {
                Definition::Aggregate { keys, .. } | Definition::TopK { keys, .. } => {
                    *keys += width
                }
                Definition::Rules(rules) => {
                    let rules = std::mem::take(rules).into_iter();
                    let rules = Vec::from_iter(
                        rules.map(|rule| self.with_parameter_columns(rule, source, &dependents)),
                    );
                    self.set_rules(relation, rules);
                }
                _ => {}
            }
        }
    }

    /// `result`, and all the relations that read it or `source`, directly or not.
    fn dependents(&self, source: RelationId, result: RelationId) -> HashSet<RelationId> {
        let mut readers: HashMap<RelationId, Vec<RelationId>> = HashMap::new();
        for reader in (source.0 + 1..self.relations.len()).map(RelationId) {
            for input in self[reader].inputs() {
                readers.entry(input).or_default().push(reader);
                // A loop's start must have the columns that its rounds have.
                if let Definition::Iterate { .. } = self[reader].definition {
                    readers.entry(reader).or_default().push(input);
                }
            }
        }
        let (mut found, mut waiting) = (HashSet::from([result]), vec![source, result]);
        while let Some(next) = waiting.pop() {
            waiting.extend(
                readers.remove(&next).into_iter().flatten().filter(|&new| found.insert(new)),
            );
        }
        found
    }

    /// Rewrites one rule of a dependent relation. All its reads of the source become the same row.
    /// The source itself is joined in only if no dependent atom binds the new columns.
    fn with_parameter_columns(
        &mut self,
        rule: Rule,
        source: RelationId,
        dependents: &HashSet<RelationId>,
    ) -> Rule {
        let values = self.copy_rule(source).head;
        let (mut body, mut is_bound) = (Vec::new(), false);
        for mut literal in rule.body {
            let is_match = literal.matched().is_some();
            match literal.atom_mut().and_then(|atom| Some((atom.relation()?, &mut atom.arguments)))
            {
                Some((read, arguments)) if read == source => {
                    body.extend(
                        arguments
                            .iter()
                            .zip(&values)
                            .map(|(&own, &value)| Literal::Same(own, value)),
                    );
                    continue;
                }
                Some((read, arguments)) if dependents.contains(&read) => {
                    arguments.splice(..0, values.iter().copied());
                    is_bound |= is_match;
                }
                _ => {}
            }
            body.push(literal);
        }
        if !is_bound {
            body.insert(0, Literal::Match(Atom::of(source, values.clone())));
        }
        Rule { head: [values, rule.head].concat(), body }
    }
}
