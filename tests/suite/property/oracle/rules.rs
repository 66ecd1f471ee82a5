//! The well-founded model of some rules, by alternating between two naive fixpoints.

use std::cell::Cell;

use super::patterns::{Negated, Scope};
use super::{Data, MOST_STEPS, Solution, World};
use crate::property::model::Rule;

pub struct Model {
    pub certain: Data,
    pub unknown: Data,
}

/// Absent if the case is too large to be worth its time.
pub fn model(rules: &[&Rule], data: &Data) -> Option<Model> {
    let (steps, stated) = (Cell::new(0), World::of(data));
    // All that follows if the negated patterns read `other`, and those under two negations `same`.
    let consequences = |other: &World, same: &World| {
        let mut world = stated.clone();
        loop {
            let negated = Some(Negated { worlds: [other, same], active: None });
            let plain =
                Scope::new(&world.default, &world.named, const { &Solution::new() }, &steps);
            let scope = Scope { negated, ..plain };
            let mut next = world.clone();
            for rule in rules {
                next.graph(&rule.graph).extend(scope.construct(&rule.template, &rule.body));
            }
            if next == world || steps.get() > MOST_STEPS {
                return world;
            }
            world = next;
        }
    };

    // A rule's tests under two negations lag a round, so the first round must take them to hold.
    let relaxed: Vec<_> = rules
        .iter()
        .map(|rule| Rule { body: rule.body.without_negation(), ..(*rule).clone() })
        .collect();
    let is_relaxed = relaxed
        .iter()
        .zip(rules)
        .all(|(relaxed, rule)| relaxed.body.to_string() == rule.body.to_string());
    let mut possible = if is_relaxed {
        consequences(&stated, &stated)
    } else {
        World::of(&model(&Vec::from_iter(&relaxed), data)?.certain)
    };
    let mut certain = stated.clone();
    while steps.get() <= MOST_STEPS {
        let next_possible = consequences(&certain, &possible);
        let next_certain = consequences(&next_possible, &certain);
        if (&next_possible, &next_certain) == (&possible, &certain) && steps.get() <= MOST_STEPS {
            let [certain, possible] = [certain, possible].map(quads);
            return Some(Model { unknown: &possible - &certain, certain });
        }
        (possible, certain) = (next_possible, next_certain);
    }
    None
}

fn quads(World { default, named }: World) -> Data {
    let named = named.into_iter().flat_map(|(name, graph)| {
        graph.into_iter().map(move |triple| (Some(name.clone()), triple))
    });
    default.into_iter().map(|triple| (None, triple)).chain(named).collect()
}
