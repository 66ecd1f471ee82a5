//! The two queries, as a programmer who knows the data would write them.

use dbsp::utils::Tup2;
use dbsp::{OrdZSet, RootCircuit, SchedulerError, Stream};

/// Two numbered terms: the subject and object of a triple, or a row of an answer.
pub type Pair = Tup2<u32, u32>;
pub type Pairs = Stream<RootCircuit, OrdZSet<Pair>>;

/// Each synset with each of its hypernyms, at any distance.
pub fn ancestors(root: &RootCircuit, hypernyms: &Pairs) -> Result<Pairs, SchedulerError> {
    root.recursive(|inner, closure: Stream<_, OrdZSet<Pair>>| {
        let hypernyms = hypernyms.delta0(inner);
        let by_child = hypernyms.map_index(|&Tup2(child, parent)| (child, parent));
        let longer = closure
            .map_index(|&Tup2(synset, ancestor)| (ancestor, synset))
            .join(&by_child, |_, &synset, &parent| Tup2(synset, parent));
        Ok(longer.plus(&hypernyms))
    })
}

/// The actors whom a chain of shared films links to `first`, each paired with itself.
pub fn bacon(root: &RootCircuit, roles: &Pairs, first: u32) -> Result<Pairs, SchedulerError> {
    let own_films = roles.flat_map(move |&Tup2(film, actor)| (actor == first).then_some(film));
    let reached = root.recursive(|inner, actors: Stream<_, OrdZSet<u32>>| {
        let roles = roles.delta0(inner);
        let by_actor = roles.map_index(|&Tup2(film, actor)| (actor, film));
        let by_film = roles.map_index(|&Tup2(film, actor)| (film, actor));
        // Going through the distinct films avoids building the pairs of co-stars.
        let films = actors.map_index(|&actor| (actor, ())).join(&by_actor, |_, (), &film| film);
        let films = films.plus(&own_films.delta0(inner)).map_index(|&film| (film, ())).distinct();
        Ok(films.join(&by_film, |_, (), &actor| actor))
    })?;
    Ok(reached.map(|&actor| Tup2(actor, actor)))
}
