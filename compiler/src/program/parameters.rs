//! Evaluating some relations for many values of their parameters at once.
//!
//! They are lowered as if a *source* relation had one row, the values. Then each that depends on
//! the source gets its columns in front of its own, to tell which values a row belongs to.

use hashbrown::{HashMap, HashSet};

use super::{Atom, Definition, Literal, Program, RelationId, Rule};

impl Program {
    /// Only relations that were added after the source may depend on it. `result` gets the columns
    /// even if it does not.
    pub fn parameterise(&mut self, source: RelationId, result: RelationId) {
        let (dependents, width) = (self.dependents(source, result), self[source].arity);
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
                    let rules =
                        Vec::from_iter(rules.map(|rule| self.widened(rule, source, &dependents)));
                    self.set_rules(relation, rules);
                }
                _ => {}
            }
        }
    }

    fn dependents(&self, source: RelationId, result: RelationId) -> HashSet<RelationId> {
        let mut followers: HashMap<RelationId, Vec<RelationId>> = HashMap::new();
        for reader in (source.0 + 1..self.relations.len()).map(RelationId) {
            for input in self[reader].inputs() {
                followers.entry(input).or_default().push(reader);
                // A loop's start must have the columns that its rounds have.
                if let Definition::Iterate { .. } = self[reader].definition {
                    followers.entry(reader).or_default().push(input);
                }
            }
        }
        let (mut found, mut waiting) = (HashSet::from([result]), vec![source, result]);
        while let Some(next) = waiting.pop() {
            waiting.extend(
                followers.remove(&next).into_iter().flatten().filter(|&new| found.insert(new)),
            );
        }
        found
    }

    fn widened(
        &mut self,
        rule: Rule,
        source: RelationId,
        dependents: &HashSet<RelationId>,
    ) -> Rule {
        let values = self.copying(source).head;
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
