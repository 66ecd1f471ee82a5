//! OWL 2 QL with unnamed individuals, against a chase that goes deeper than any query can see.

use std::collections::{BTreeSet, HashMap};

use fastrand::Rng;
use sparflow::{Engine, Entailment, ErrorKind};

use crate::property::seeds;
use crate::support::{Bag, add_changes, bag, query, update};

const CLASSES: u8 = 3;
const PROPERTIES: u8 = 2;
const NAMED: usize = 3;

/// A property, and whether it is read backwards.
type Role = (u8, bool);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Class {
    Named(u8),
    /// Whatever has a value of the role, perhaps in a named class.
    Some(Role, Option<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Axiom {
    Member(usize, u8),
    Link(usize, u8, usize),
    SubClass(Class, Class),
    SubRole(u8, Role),
    Range(u8, u8),
    Disjoint(Class, Class),
}

impl Axiom {
    fn random(random: &mut Rng) -> Self {
        let (class, property, individual) =
            (random.u8(..CLASSES), random.u8(..PROPERTIES), random.usize(..NAMED));
        let role = (random.u8(..PROPERTIES), random.bool());
        let basic = if random.u8(..3) == 0 {
            Class::Some((property, random.bool()), None)
        } else {
            Class::Named(random.u8(..CLASSES))
        };
        match random.u8(..24) {
            0..5 => Self::Member(individual, class),
            5..8 => Self::Link(individual, property, random.usize(..NAMED)),
            8..16 => Self::SubClass(basic, Class::Some(role, random.bool().then_some(class))),
            16..19 => Self::SubClass(basic, Class::Named(class)),
            19..21 => Self::SubRole(property, role),
            21..23 => Self::Range(property, class),
            _ => Self::Disjoint(basic, Class::Named(class)),
        }
    }

    /// Its own nodes are named after `tag`, so that it can be deleted.
    fn turtle(self, tag: usize) -> String {
        let mut more = String::new();
        let role = |(property, is_inverse): Role, node: &str, more: &mut String| {
            if !is_inverse {
                return format!(":p{property}");
            }
            *more += &format!("{node}i owl:inverseOf :p{property} . ");
            format!("{node}i")
        };
        let mut class = |class: Class, side: &str| match class {
            Class::Named(class) => format!(":C{class}"),
            Class::Some(own, filler) => {
                let (node, filler) = (
                    format!(":{side}{tag}"),
                    filler.map_or("owl:Thing".to_owned(), |class| format!(":C{class}")),
                );
                let role = role(own, &node, &mut more);
                more += &format!("{node} owl:onProperty {role} ; owl:someValuesFrom {filler} . ");
                node
            }
        };
        let main = match self {
            Self::Member(individual, class) => format!(":i{individual} a :C{class}"),
            Self::Link(from, property, to) => format!(":i{from} :p{property} :i{to}"),
            Self::SubClass(narrow, wide) => {
                format!("{} rdfs:subClassOf {}", class(narrow, "l"), class(wide, "r"))
            }
            Self::Disjoint(one, other) => {
                format!("{} owl:disjointWith {}", class(one, "l"), class(other, "r"))
            }
            Self::SubRole(narrow, wide) => format!(
                ":p{narrow} rdfs:subPropertyOf {}",
                role(wide, &format!(":r{tag}"), &mut more)
            ),
            Self::Range(property, class) => format!(":p{property} rdfs:range :C{class}"),
        };
        format!("{main} . {more}")
    }
}

/// Individuals are numbers, and the named ones come first.
#[derive(Default)]
struct Model {
    depths: Vec<usize>,
    members: BTreeSet<(usize, u8)>,
    /// From each end.
    links: BTreeSet<(usize, Role, usize)>,
}

impl Model {
    fn link(&mut self, from: usize, (property, is_inverse): Role, to: usize) {
        self.links
            .extend([(from, (property, is_inverse), to), (to, (property, !is_inverse), from)]);
    }

    fn values(&self, from: usize, role: Role) -> Vec<usize> {
        self.links.range((from, role, 0)..=(from, role, usize::MAX)).map(|link| link.2).collect()
    }

    fn has(&self, individual: usize, class: Class) -> bool {
        match class {
            Class::Named(class) => self.members.contains(&(individual, class)),
            Class::Some(role, filler) => self
                .values(individual, role)
                .iter()
                .any(|&value| filler.is_none_or(|class| self.has(value, Class::Named(class)))),
        }
    }

    /// Absent if the axioms are inconsistent.
    fn chase(axioms: &[Axiom], depth: usize) -> Option<Self> {
        let mut model = Self { depths: vec![0; NAMED], ..Self::default() };
        loop {
            let before = (model.members.len(), model.links.len());
            for (axiom, own) in axioms
                .iter()
                .flat_map(|&axiom| (0..model.depths.len()).map(move |own| (axiom, own)))
                .collect::<Vec<_>>()
            {
                match axiom {
                    Axiom::Member(individual, class) => {
                        model.members.insert((individual, class));
                    }
                    Axiom::Link(from, property, to) => model.link(from, (property, false), to),
                    Axiom::SubRole(narrow, wide) => model
                        .values(own, (narrow, false))
                        .into_iter()
                        .for_each(|value| model.link(own, wide, value)),
                    Axiom::Range(property, class)
                        if model.has(own, Class::Some((property, true), None)) =>
                    {
                        model.members.insert((own, class));
                    }
                    Axiom::Disjoint(one, other) if model.has(own, one) && model.has(own, other) => {
                        return None;
                    }
                    Axiom::SubClass(narrow, wide)
                        if model.has(own, narrow) && !model.has(own, wide) =>
                    {
                        match wide {
                            Class::Named(class) => {
                                model.members.insert((own, class));
                            }
                            Class::Some(role, filler) if model.depths[own] < depth => {
                                let witness = model.depths.len();
                                model.depths.push(model.depths[own] + 1);
                                model.link(own, role, witness);
                                model.members.extend(filler.map(|class| (witness, class)));
                            }
                            Class::Some(..) => {}
                        }
                    }
                    _ => {}
                }
            }
            if before == (model.members.len(), model.links.len()) {
                return Some(model);
            }
        }
    }

    /// Adds each match's values of the nodes 0 and 1, where those are variables.
    fn matches(
        &self,
        pattern: &Pattern,
        done: usize,
        values: &HashMap<usize, usize>,
        found: &mut BTreeSet<Vec<usize>>,
    ) {
        let Some(&(from, role, to, class)) = pattern.steps.get(done) else {
            found.insert((0..pattern.variables).map(|node| values[&node]).collect());
            return;
        };
        for value in self.values(values[&from], role) {
            let fits = values.get(&to).is_none_or(|&known| known == value)
                && (to >= pattern.variables || value < NAMED);
            if fits && class.is_none_or(|class| self.has(value, Class::Named(class))) {
                self.matches(
                    pattern,
                    done + 1,
                    &values.clone().into_iter().chain([(to, value)]).collect(),
                    found,
                );
            }
        }
    }
}

/// Each step leads from a node that is known to another, which may have a class.
#[derive(Debug)]
struct Pattern {
    steps: Vec<(usize, Role, usize, Option<u8>)>,
    /// So many of the first nodes are variables, and the rest are blank.
    variables: usize,
}

impl Pattern {
    fn random(random: &mut Rng) -> Self {
        let (mut steps, mut nodes) = (Vec::new(), 1);
        for _ in 0..random.usize(1..=4) {
            let (from, to) = (
                nodes - 1 - random.usize(..nodes.min(2)),
                if nodes > 1 && random.u8(..5) == 0 { random.usize(..nodes) } else { nodes },
            );
            steps.push((
                from,
                (random.u8(..PROPERTIES), random.bool()),
                to,
                (random.u8(..3) == 0).then(|| random.u8(..CLASSES)),
            ));
            nodes = nodes.max(to + 1);
        }
        Self { steps, variables: [0, 1, 1, 1, 2][random.usize(..5)] }
    }

    fn sparql(&self) -> String {
        let node = |node: usize| {
            if node < self.variables { format!("?v{node}") } else { format!("_:b{node}") }
        };
        let step =
            |&(from, (property, is_inverse), to, class): &(usize, Role, usize, Option<u8>)| {
                let class =
                    class.map(|class| format!("{} a :C{class} . ", node(to))).unwrap_or_default();
                format!(
                    "{} {}:p{property} {} . {class}",
                    node(from),
                    if is_inverse { "^" } else { "" },
                    node(to)
                )
            };
        let variables: Vec<_> = (0..self.variables).map(node).collect();
        let form = if variables.is_empty() {
            "ASK".to_owned()
        } else {
            format!("SELECT {}", variables.join(" "))
        };
        format!("{form} {{ {} }}", self.steps.iter().map(step).collect::<String>())
    }

    fn answers(&self, model: &Model) -> Bag {
        let (starts, mut found) =
            (if self.variables == 0 { model.depths.len() } else { NAMED }, BTreeSet::new());
        (0..starts).for_each(|start| model.matches(self, 0, &[(0, start)].into(), &mut found));
        found
            .iter()
            .map(|row| {
                (
                    Vec::from_iter(row.iter().map(|individual| format!(":i{individual}")))
                        .join(" "),
                    1,
                )
            })
            .collect()
    }
}

#[test]
fn owl_2_ql_with_unnamed_individuals_follows_updates() {
    const SCHEMA: &str = "PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX owl: <http://www.w3.org/2002/07/owl#>";
    let mut unnamed_answers = 0;
    for seed in seeds(16) {
        let (mut random, builder) = (
            Rng::with_seed(seed),
            Engine::builder().workers(1 + seed as usize % 3).entailment(Entailment::Owl2QlOpen),
        );
        let engine =
            if seed % 8 == 7 { builder.without_optimiser() } else { builder }.build().unwrap();
        let mut queries =
            Vec::from_iter((0..3).map(|_| Pattern::random(&mut random)).map(|pattern| {
                let mut standing = engine.watch(&query(&pattern.sparql())).unwrap();
                assert!(standing.next_changes().unwrap().is_empty());
                (pattern, standing, Bag::new())
            }));
        let mut stated: Vec<(Axiom, String)> = Vec::new();
        for epoch in 0..4 {
            let mut gone = String::new();
            for step in 0..if epoch == 0 { 7 } else { 3 } {
                if epoch > 0 && random.bool() && !stated.is_empty() {
                    gone += &stated.swap_remove(random.usize(..stated.len())).1;
                } else {
                    let axiom = Axiom::random(&mut random);
                    stated.push((axiom, axiom.turtle(10 * epoch + step)));
                }
            }
            let (axioms, data): (Vec<_>, String) = stated.iter().cloned().unzip();
            update(
                &engine,
                &format!("{SCHEMA} DELETE DATA {{ {gone} }} ; INSERT DATA {{ {data} }}"),
            )
            .unwrap();
            // Every kind of witness has appeared after one step for each axiom that calls for one.
            let existentials = axioms
                .iter()
                .filter(|axiom| matches!(axiom, Axiom::SubClass(_, Class::Some(..))))
                .count();
            let model = Model::chase(&axioms, existentials + 5);
            for (pattern, standing, rows) in &mut queries {
                let once = engine.query(&query(&pattern.sparql())).map(|answer| bag(answer.rows()));
                let followed = standing
                    .next_changes()
                    .map(|changes| (add_changes(rows, &changes), rows.clone()).1);
                let expected = model
                    .as_ref()
                    .map(|model| pattern.answers(model))
                    .ok_or(ErrorKind::Inconsistent);
                for found in [once, followed] {
                    assert_eq!(
                        found.map_err(|error| error.kind()),
                        expected,
                        "seed {seed}, epoch {epoch}: {} on {data}",
                        pattern.sparql()
                    );
                }
                let named = Model::chase(&axioms, 0).map(|model| pattern.answers(&model));
                unnamed_answers += usize::from(expected.is_ok() && expected.ok() != named);
            }
        }
    }
    assert!(unnamed_answers > 0, "no answer needed an unnamed individual");
}
