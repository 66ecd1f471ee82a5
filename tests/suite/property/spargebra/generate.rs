//! Random requests from `grammar.txt`, mutations of them, and data for them to match.
//!
//! In the grammar, a line at the margin names a rule, and the indented lines below it are its
//! alternatives. A repeated alternative is likelier. `%name` stands for a rule, `%new` for a variable
//! not used before, and `%nothing` for no text. Once the nesting is deep, each rule takes its first
//! alternative, so that one must not lead back to the rule.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

const DEEPEST: usize = 6;

pub struct RequestGrammar {
    rules: BTreeMap<&'static str, Vec<&'static str>>,
}

#[derive(Default)]
pub struct GeneratedRequest {
    pub words: Vec<String>,
    /// The alternatives that the request was made from, each with its rule's name.
    pub alternatives: BTreeSet<(&'static str, &'static str)>,
}

impl RequestGrammar {
    pub fn new() -> Self {
        let (mut rules, mut name) = (BTreeMap::<_, Vec<_>>::new(), "");
        let text = include_str!("grammar.txt");
        for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
            match line.strip_prefix("  ") {
                Some(alternative) => rules.entry(name).or_default().push(alternative),
                None => name = line,
            }
        }
        Self { rules }
    }

    pub fn alternatives(&self) -> BTreeSet<(&'static str, &'static str)> {
        self.rules.iter().flat_map(|(name, all)| all.iter().map(|one| (*name, *one))).collect()
    }

    pub fn generate(&self, rule: &'static str, random: &mut Rng) -> GeneratedRequest {
        let mut request = GeneratedRequest::default();
        self.expand(rule, 0, random, &mut request);
        request
    }

    fn expand(
        &self,
        rule: &'static str,
        depth: usize,
        random: &mut Rng,
        request: &mut GeneratedRequest,
    ) {
        let alternatives = &self.rules[rule];
        let alternative =
            alternatives[if depth < DEEPEST { random.usize(..alternatives.len()) } else { 0 }];
        request.alternatives.insert((rule, alternative));
        for word in alternative.split(' ') {
            match word.strip_prefix('%') {
                None => request.words.push(word.to_owned()),
                Some("nothing") => {}
                Some("new") => request.words.push(format!("?new{}", request.words.len())),
                Some(inner) => self.expand(inner, depth + 1, random, request),
            }
        }
    }
}

impl GeneratedRequest {
    pub fn text(&self) -> String {
        self.words.join(" ")
    }

    /// The text with one small change, which may or may not leave it valid.
    pub fn mutated(&self, random: &mut Rng) -> String {
        let mut words = self.words.clone();
        let at = random.usize(1..words.len());
        let other = words[random.usize(..words.len())].clone();
        match random.u8(0..7) {
            0 => drop(words.remove(at)),
            1 => words.insert(at, other),
            2 => words[at] = other,
            3 => words.swap(at - 1, at),
            4 => drop(words[at].pop()),
            5 => words[at].push_str([" # note\n", "\t", "\r\n", ".", ";", ","][random.usize(..6)]),
            _ => {
                let joined = words.remove(at);
                words[at - 1].push_str(&joined);
            }
        }
        words.join(" ")
    }
}

/// Each predicate with its objects. Numbers are spelt as both engines would compute them
/// [respelt-number].
const SCHEMA: [(&str, &[&str]); 8] = [
    (":p", NODES),
    (":q", NODES),
    ("a", &[":C", ":D"]),
    (":num", &["-1", "0", "1", "2", "1.5", "-0.25", r#""2.5"^^xsd:double"#, r#""0.5"^^xsd:float"#]),
    (":str", &[r#""""#, r#""a""#, r#""Ab c""#, r#""béa""#, r#""12""#]),
    (":label", &[r#""chat"@fr"#, r#""cab"@en"#, r#""Ab"@en-GB"#]),
    (
        ":when",
        &[
            r#""2020-01-02T03:04:05Z"^^xsd:dateTime"#,
            r#""2020-01-01T23:59:30.5-05:00"^^xsd:dateTime"#,
            r#""1999-12-31T10:00:00"^^xsd:dateTime"#,
        ],
    ),
    (":list", &[":cell0", ":cell1"]),
];
const NODES: &[&str] = &[":n0", ":n1", ":n2", ":n3", "_:b"];

/// TriG for a default graph and two named ones, which share no triple [duplicates-of-merged-graphs].
pub fn data(random: &mut Rng) -> String {
    let mut graphs = [(); 3].map(|()| BTreeSet::new());
    for subject in NODES {
        for (predicate, objects) in SCHEMA {
            for graph in [0, 0, 1, 2] {
                let triple =
                    format!("{subject} {predicate} {} .\n", objects[random.usize(..objects.len())]);
                if random.u8(..10) < 7 && !(graph == 2 && graphs[1].contains(&triple)) {
                    graphs[graph].insert(triple);
                }
            }
        }
    }
    let [default, first, second] = graphs.map(String::from_iter);
    let list = ":cell0 rdf:first 1 ; rdf:rest :cell1 . :cell1 rdf:first 2 ; rdf:rest rdf:nil .";
    format!("{list}\n{default}:g0 {{\n{first}}}\n:g1 {{\n{second}}}")
}
