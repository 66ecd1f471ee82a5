//! The premises that have premises of their own: negation, as an anti-join, and collection, as an aggregate.

use indexmap::IndexSet;
use oxrdf::vocab::rdf;

use super::adornment::reads_cell;
use super::{N3Body, N3Lowering};
use crate::error::{Error, Result};
use crate::expression::{Aggregator, SortColumn};
use crate::program::{Argument, Atom, Definition, Literal, Role};
use crate::syntax::ast::Names;
use crate::syntax::notation3::{Collection, N3Predicate, N3Triple, Premise};

impl N3Lowering<'_> {
    pub(super) fn negation(&mut self, body: &mut N3Body<'_>, premises: &[Premise]) -> Result<()> {
        let mut shared = Names::new();
        premises.iter().for_each(|premise| premise.mentions(&mut shared));
        shared.retain(|name| body.values.contains_key(name));
        let inner = self.inner_body(body, premises, &shared)?;
        let found = self.program.define(
            "negated",
            shared.len(),
            false,
            [inner.rule(inner.values_of(&shared))],
        );
        body.literals.push(Literal::NotExists(Atom::of(found, body.values_of(&shared))));
        Ok(())
    }

    /// Binds the object of a claim to the list that it collects. The order depends only on the data:
    /// it is that of the lists that the premises iterate over, and then that of the values.
    pub(super) fn collect(
        &mut self,
        body: &mut N3Body<'_>,
        claim: &N3Triple,
        collection: &Collection,
    ) -> Result<()> {
        let mut shared = Names::new();
        claim.subject.mentions(&mut shared);
        let mut inner = self.inner_body(body, &collection.premises, &shared)?;
        if !collection.template.is_known(&inner.bound()) {
            let message = "collecting a variable that the formula gives no value is not supported";
            return Err(body.origin.locate_at(claim.offset, Error::unsupported(message)));
        }
        let (keys, value) =
            (inner.values_of(&shared), self.value(&mut inner, &collection.template));
        let mut order = IndexSet::<Argument>::from_iter(inner.positions.iter().copied());
        collection
            .template
            .for_each_leaf(&mut |leaf| order.extend([self.argument_for(&inner, leaf)]));
        // All the variables are kept, since each solution counts even if another has the same value.
        order.extend(inner.values.values().copied());
        order.retain(|column| column.variable().is_some() && !keys.contains(column));
        let columns = (1..=order.len()).map(|column| SortColumn { column, descending: false });
        let aggregator = Aggregator::List(columns.collect());
        let head = Vec::from_iter(keys.iter().copied().chain([value]).chain(order));
        let input = self.program.define("collected", head.len(), true, [inner.rule(head)]);
        let definition = Definition::Aggregate { input, keys: keys.len(), aggregator };
        let lists = self.program.add("log:collectAllIn", keys.len() + 1, true, definition);

        let (keys, list) = (body.values_of(&shared), self.program.variable("list"));
        let group = |result| Atom::of(lists, keys.iter().copied().chain([result]));
        let nil = Argument::Constant(self.dictionary.intern(rdf::NIL));
        let empty = vec![Literal::NotExists(group(Argument::Any)), Literal::Same(list, nil)];
        self.branch_and_merge(body, vec![vec![Literal::Match(group(list))], empty]);
        body.computed.insert(list);
        self.bind(body, &claim.object, list);
        Ok(())
    }

    /// Lowers inner premises by themselves if their triples bind all the shared variables and they
    /// need no outer value. Otherwise they start from the distinct outer solutions, like a correlated
    /// `NOT EXISTS`.
    fn inner_body<'r>(
        &mut self,
        body: &mut N3Body<'r>,
        premises: &[Premise],
        shared: &Names,
    ) -> Result<N3Body<'r>> {
        let mut matched = Names::new();
        let triples = premises
            .iter()
            .filter_map(Premise::claim)
            .filter(|claim| matches!(claim.verb, N3Predicate::Predicate(_)) && !reads_cell(claim));
        triples.for_each(|claim| claim.mentions(&mut matched));
        let mut inner = N3Body::new(body.variable_names, body.origin);
        if !shared.is_subset(&matched)
            || self.adornments.order(premises, &mut Names::new()).is_err()
        {
            self.branch_and_merge(body, vec![Vec::new()]);
            let values = body.values_of(shared);
            let outer = self.program.define(
                "outer solutions",
                shared.len(),
                true,
                [body.rule(values.clone())],
            );
            self.program[outer].role = Role::Guard;
            inner.values = shared.iter().map(|name| (*name, body.values[name])).collect();
            inner.computed.clone_from(&body.computed);
            inner.literals.push(Literal::Match(Atom::of(outer, values)));
        }
        self.premises(&mut inner, premises).map(|()| inner)
    }
}
