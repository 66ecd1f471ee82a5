//! Programs that list what a catalog's rules derive.

use oxrdf::NamedNodeRef;
use oxrdf::vocab::rdf;

use super::CompiledCatalog;
use crate::error::{Error, Result};
use crate::lower::{DatalogNamespace, NullHandling, RuleTarget, lower_rule};
use crate::program::{Argument, Atom, Literal, Program, RelationId, Rule, TripleKey};
use crate::syntax::notation3::OUTPUT_STRING;
use crate::syntax::rules::{ParsedRule, RuleForm};
use crate::terms::{DEFAULT_GRAPH, Dictionary, Id, Kinds};

/// Which triples [`CompiledCatalog::inference`] lists.
#[derive(Clone, Copy, PartialEq)]
pub enum InferenceScope {
    /// The true triples that are not stated.
    New,
    /// The new triples, and the stated ones of every graph.
    All,
    /// The triples that are neither true nor false.
    Unknown,
}

impl CompiledCatalog {
    /// A program for the facts of a predicate that `@output` names, without those that have a
    /// labelled null.
    pub fn output(&self, predicate: &str) -> Result<Program> {
        let files =
            self.catalog.rule_sets().chain(&self.catalog.modules).map(|rules| &rules.0.file);
        let mut bases =
            [""].into_iter().chain(files.flat_map(|file| &file.bases).map(String::as_str));
        let known = bases.find_map(|base| {
            let wanted = [base, predicate.trim_matches(['<', '>'])].concat();
            self.outputs.iter().find(|(name, _)| name.trim_matches(['<', '>']) == wanted)
        });
        let Some((_, &output)) = known else {
            let names: Vec<_> = self.outputs.keys().map(|name| &**name).collect();
            let others = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
            return Err(Error::unsupported(format!(
                "no @output names {predicate}, nor any @export; the rules have {others}"
            )));
        };
        let mut program = self.program.clone();
        program.output = output;
        Ok(program)
    }

    /// A program for the stated triples that are outside the regime's profile, and that it ignores.
    /// Returns `None` if the regime does not report those.
    pub fn outside_profile(&self) -> Option<Program> {
        let outside = self.outside?;
        let mut program = self.program.clone();
        program.output = outside;
        program.constraints.clear();
        Some(program)
    }

    /// A program whose rows are a subject, a predicate, an object and a graph. If some rules have
    /// `@filter`, only their conclusions count as derived. If some are N3's `log:query`, their answers
    /// count as the new triples, stated or not. Only triples whose terms are of the
    /// given kinds are listed.
    pub fn inference(
        &self,
        scope: InferenceScope,
        kinds: [Kinds; 3],
        dictionary: &Dictionary,
    ) -> Result<Program> {
        let mut program = self.program.clone();
        let facts = self.lower_apart(&mut program, "facts", is_notation3_fact, dictionary)?;
        let answers =
            self.lower_apart(&mut program, "answers", ParsedRule::is_query, dictionary)?;
        let answers = answers.filter(|_| scope == InferenceScope::New);
        let derived: Vec<(Id, RelationId)> = match self.marked {
            Some(marked) => vec![(DEFAULT_GRAPH, marked)],
            None if answers.is_some() => Vec::new(),
            None => program
                .graphs
                .iter()
                .filter(|(_, graph)| graph.is_listed)
                .filter_map(|(&name, graph)| Some((name, graph.part(TripleKey::Any)?)))
                .collect(),
        };
        let (triple, graph) = (program.triple_variables(), program.variable("g"));
        let quad = |graph: Argument, mut body: Vec<Literal>| {
            body.extend([0, 1, 2].map(|place| Literal::OfKind(triple[place], kinds[place])));
            Rule { head: triple.into_iter().chain([graph]).collect(), body }
        };
        let answered = answers.map(|answers| vec![Literal::Match(Atom::of(answers, triple))]);
        let mut rules =
            Vec::from_iter(answered.map(|body| quad(Argument::Constant(DEFAULT_GRAPH), body)));
        // A derived graph mostly has just its own stated triples, and then those need not be taken out.
        let lists_whole_graphs = scope == InferenceScope::All
            && self.marked.is_none()
            && self.catalog.modules.is_empty()
            && !self.catalog.has_union_default_graph;
        let mut others = vec![Literal::Match(Atom::quad([graph, triple[0], triple[1], triple[2]]))];
        for (name, relation) in derived {
            if lists_whole_graphs {
                rules.push(quad(
                    Argument::Constant(name),
                    vec![Literal::Match(Atom::of(relation, triple))],
                ));
                others.push(Literal::Different(graph, Argument::Constant(name)));
                continue;
            }
            let (found, excluded) = match (scope, self.overestimates.get(&relation)) {
                (InferenceScope::Unknown, None) => continue,
                (InferenceScope::Unknown, Some(&overestimate)) => {
                    let certain = program.graphs[&name].parts[&TripleKey::Any];
                    (overestimate, Literal::NotExists(Atom::of(certain, triple)))
                }
                _ => (relation, program.not_stated(name, triple)),
            };
            let mut body = vec![Literal::Match(Atom::of(found, triple)), excluded];
            if scope == InferenceScope::New && name == DEFAULT_GRAPH {
                body.extend(facts.map(|facts| Literal::NotExists(Atom::of(facts, triple))));
            }
            rules.push(quad(Argument::Constant(name), body));
        }
        if scope == InferenceScope::All {
            // The test of kinds drops the quads that declare graphs, whose predicate is no term.
            rules.push(quad(graph, others));
        }
        let mut output = program.define("inferred", 4, answers.is_some(), rules);
        if answers.is_some() {
            output = with_lists(&mut program, output, None, dictionary);
        } else if facts.is_some() && scope == InferenceScope::New {
            output = with_lists(&mut program, output, facts, dictionary);
        }
        program.output = output;
        Ok(program)
    }

    /// A program for the subject and the object of each `log:outputString`, be it stated, derived or
    /// in the answer to a `log:query`.
    pub fn output_strings(&self, dictionary: &Dictionary) -> Result<Program> {
        let mut program = self.program.clone();
        let answers =
            self.lower_apart(&mut program, "answers", ParsedRule::is_query, dictionary)?;
        let [key, _, text] = program.triple_variables();
        let predicate = dictionary.intern(NamedNodeRef::new_unchecked(OUTPUT_STRING));
        let triple = [key, Argument::Constant(predicate), text];
        let known = program.matching_kinds(DEFAULT_GRAPH, triple, [Kinds::NAMED; 3]);
        let answered = answers.map(|answers| vec![Literal::Match(Atom::of(answers, triple))]);
        let rules =
            [known].into_iter().chain(answered).map(|body| Rule { head: vec![key, text], body });
        program.output = program.define("strings", 2, true, rules);
        Ok(program)
    }

    /// Adds a relation with the conclusions of some N3 rules alone, if there are such rules.
    fn lower_apart(
        &self,
        program: &mut Program,
        name: &str,
        is_wanted: fn(&ParsedRule) -> bool,
        dictionary: &Dictionary,
    ) -> Result<Option<RelationId>> {
        let mut conclusions = None;
        let rules = self.catalog.rule_sets().flat_map(|rules| &rules.0.file.rules);
        for rule in rules.filter(|rule| is_wanted(rule)) {
            let relation = *conclusions.get_or_insert_with(|| program.declare(name, 3, true));
            let target = RuleTarget { graph: DEFAULT_GRAPH, relation, marked: relation };
            let (nulls, mut namespace) = (NullHandling::default(), DatalogNamespace::new());
            lower_rule(program, (rule, &nulls), &[], target, &mut namespace, dictionary)?;
        }
        Ok(conclusions)
    }
}

/// The facts of an N3 file are evaluated as rules without premises, but to their author they are stated.
fn is_notation3_fact(rule: &ParsedRule) -> bool {
    matches!(&rule.form, RuleForm::Implication(rule)
        if rule.premises.is_empty() && rule.conclusions.is_some() && !rule.is_backward && !rule.is_query)
}

/// Defines a relation with the quads of `listed`, and the cells of the lists that those mention, from
/// `facts` or else from the default graph. Equal lists are one node, so a conclusion may share a list,
/// or its tail, with a fact, and would be printed without its items if all facts were left out.
fn with_lists(
    program: &mut Program,
    listed: RelationId,
    facts: Option<RelationId>,
    dictionary: &Dictionary,
) -> RelationId {
    let ([subject, _, object], any) = (program.triple_variables(), Argument::Any);
    let mentioned = program.declare("mentioned", 1, true);
    let mut mentions =
        Vec::from([[object, any, any, any], [any, any, object, any]].map(|quad| Rule {
            head: vec![object],
            body: vec![
                Literal::Match(Atom::of(listed, quad)),
                Literal::OfKind(object, Kinds::BLANK),
            ],
        }));
    let mut rules = vec![program.copy_rule(listed)];
    for link in [rdf::FIRST, rdf::REST] {
        let link = Argument::Constant(dictionary.intern(link));
        let cell = [subject, link, object];
        let mut body = vec![Literal::Match(Atom::of(mentioned, [subject]))];
        body.extend(match facts {
            Some(facts) => vec![Literal::Match(Atom::of(facts, cell))],
            None => program.matching_kinds(DEFAULT_GRAPH, cell, [Kinds::NAMED; 3]),
        });
        let head = vec![subject, link, object, Argument::Constant(DEFAULT_GRAPH)];
        rules.push(Rule { head, body: body.clone() });
        let body = body.into_iter().chain([Literal::OfKind(object, Kinds::BLANK)]).collect();
        mentions.push(Rule { head: vec![object], body });
    }
    program.set_rules(mentioned, mentions);
    // An answer may have cells of its own, which the graph has too.
    program.define("inferred", 4, facts.is_none(), rules)
}
