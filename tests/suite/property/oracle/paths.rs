//! Property paths.

use std::collections::BTreeSet;

use super::patterns::Scope;
use crate::property::model::*;

impl Scope<'_> {
    /// Section 18.4. An end that is absent is a variable.
    pub(super) fn path(
        &self,
        start: Option<Value>,
        path: &Path,
        end: Option<Value>,
    ) -> Vec<(Value, Value)> {
        if !self.can_afford(self.graph.len() / 4) {
            return Vec::new();
        }
        let links = |wanted: &dyn Fn(&Value) -> bool| -> BTreeSet<_> {
            self.graph
                .iter()
                .filter(|triple| wanted(&triple[1]))
                .map(|triple| (triple[0].clone(), triple[2].clone()))
                .collect()
        };
        let swapped =
            |pairs: Vec<(Value, Value)>| pairs.into_iter().map(|(from, to)| (to, from)).collect();
        let pairs: Vec<_> = match path {
            Path::Link(predicate) => links(&|other| other == predicate).into_iter().collect(),
            Path::Other(predicate) => links(&|other| other != predicate).into_iter().collect(),
            Path::Inverse(path) => swapped(self.path(end.clone(), path, start.clone())),
            Path::Alternative(first, second) => [first, second]
                .into_iter()
                .flat_map(|path| self.path(start.clone(), path, end.clone()))
                .collect(),
            Path::Sequence(first, second) => {
                let (first, second) =
                    (self.path(start.clone(), first, None), self.path(None, second, end.clone()));
                self.can_afford(first.len() * second.len() / 8);
                first
                    .iter()
                    .flat_map(|(from, via)| {
                        second
                            .iter()
                            .filter(move |next| next.0 == *via)
                            .map(move |next| (from.clone(), next.1.clone()))
                    })
                    .collect()
            }
            Path::Repeat(step, sign) if start.is_none() && end.is_some() => swapped(self.path(
                end.clone(),
                &Path::Repeat(Box::new(Path::Inverse(step.clone())), *sign),
                None,
            )),
            Path::Repeat(step, sign) => {
                let nodes = || {
                    self.graph
                        .iter()
                        .flat_map(|triple| [triple[0].clone(), triple[2].clone()])
                        .collect()
                };
                let origins: BTreeSet<_> = start.clone().map_or_else(nodes, |start| [start].into());
                let from = |origin: Value| {
                    let mut reached = BTreeSet::from_iter((*sign != '+').then(|| origin.clone()));
                    let mut waiting =
                        self.path(Some(origin.clone()), step, end.clone().filter(|_| *sign == '?'));
                    while let Some((_, next)) = waiting.pop() {
                        if reached.insert(next.clone()) && *sign != '?' {
                            waiting.extend(self.path(Some(next), step, None));
                        }
                    }
                    reached.into_iter().map(move |to| (origin.clone(), to))
                };
                origins.into_iter().flat_map(from).collect()
            }
        };
        pairs
            .into_iter()
            .filter(|(from, to)| {
                start.iter().all(|start| start == from) && end.iter().all(|end| end == to)
            })
            .collect()
    }
}
