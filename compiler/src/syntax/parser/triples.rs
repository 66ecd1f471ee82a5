//! The grammar of triples and property paths. The abbreviations `;`, `,`, `[ … ]` and `( … )` are
//! expanded to plain triples here.

use hashbrown::HashMap;
use oxrdf::NamedNode;
use oxrdf::vocab::rdf;

use super::Parser;
use crate::error::Result;
use crate::syntax::ast::{Element, Name, PropertyPath, TermPattern, TriplePattern};
use crate::syntax::lexer::Token;

/// Where a block of triples is written, which decides whether it may have variables, blank nodes
/// and paths.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BlockKind {
    Pattern,
    /// `CONSTRUCT` or `INSERT`.
    Template,
    InsertData,
    DeleteTemplate,
    DeleteData,
}

impl BlockKind {
    /// Whether this is `INSERT DATA` or `DELETE DATA`.
    pub fn is_data(self) -> bool {
        matches!(self, Self::InsertData | Self::DeleteData)
    }
}

/// A run of triples that is being read. It is the scope of its blank node labels.
pub(super) struct TriplesBlock<'a> {
    pub kind: BlockKind,
    pub elements: Vec<Element>,
    /// Tells this block from the others in [`Parser::blank_nodes`].
    number: usize,
    /// The blank node labels of a template. They are kept apart from the parser's, because another
    /// block may use the same labels.
    labels: HashMap<&'a str, Name>,
}

impl TriplesBlock<'_> {
    /// Removes and returns the triples read so far. Only a pattern can have paths, so for any other
    /// kind of block nothing is lost.
    pub fn take_triples(&mut self) -> impl Iterator<Item = TriplePattern> {
        self.elements.drain(..).filter_map(|element| match element {
            Element::Triple(triple) => Some(triple),
            _ => None,
        })
    }
}

#[derive(Clone)]
pub(super) enum PredicateOrPath {
    Node(TermPattern),
    Path(PropertyPath),
}

impl<'a> Parser<'a> {
    pub(super) fn block(&mut self, kind: BlockKind) -> TriplesBlock<'a> {
        TriplesBlock {
            kind,
            elements: Vec::new(),
            number: self.next_block_number(),
            labels: HashMap::new(),
        }
    }

    pub(super) fn at_triples(&self) -> bool {
        self.at_variable()
            || self.at_constant()
            || self.at("(")
            || self.at("[")
            || self.at("<<")
            || self.at("<<(")
            || matches!(self.token, Token::Blank(_))
    }

    /// `TriplesBlock ::= TriplesSameSubjectPath ( '.' TriplesBlock? )?`, or nothing.
    pub(super) fn triples(&mut self, block: &mut TriplesBlock<'a>) -> Result<()> {
        while self.at_triples() {
            let before = block.elements.len();
            let subject = self.subject(block)?;
            // A subject such as `[ :p :o ]` or `(1 2)` has added triples of its own, and then needs
            // no predicate after it.
            if block.elements.len() == before || self.at_verb(block) {
                self.properties(&subject, block)?;
            }
            if !self.eat(".")? {
                break;
            }
        }
        Ok(())
    }

    /// A node that is a subject. In data it must be one that RDF allows.
    pub(super) fn subject(&mut self, block: &mut TriplesBlock<'a>) -> Result<TermPattern> {
        let (start, is_triple_term) = (self.token_start, self.at("<<("));
        match self.node(block)? {
            _ if block.kind.is_data() && is_triple_term => {
                Err(self
                    .error(start, "a triple term cannot be a subject; `<< … >>` gives its reifier"))
            }
            TermPattern::Term(term) if block.kind.is_data() && term.is_literal() => {
                Err(self.error(start, "a literal cannot be a subject"))
            }
            subject => Ok(subject),
        }
    }

    fn at_verb(&self, block: &TriplesBlock<'_>) -> bool {
        let at_path =
            block.kind == BlockKind::Pattern && (self.at("^") || self.at("!") || self.at("("));
        at_path || self.at_variable() || self.at_iri() || self.token == Token::Word("a")
    }

    /// `PropertyListNotEmpty ::= Verb ObjectList ( ';' ( Verb ObjectList )? )*`
    pub(super) fn properties(
        &mut self,
        subject: &TermPattern,
        block: &mut TriplesBlock<'a>,
    ) -> Result<()> {
        loop {
            let parts = self.parts;
            let verb = match block.kind {
                _ if !self.at_verb(block) => return Err(self.expected("a predicate")),
                _ if self.at_variable() => PredicateOrPath::Node(self.node(block)?),
                BlockKind::Pattern => PredicateOrPath::Path(self.path()?),
                _ => PredicateOrPath::Node(TermPattern::Term(self.predicate_iri()?.into())),
            };
            // The path is copied for each object, so its steps are counted once for each.
            let steps = self.parts - parts;
            self.parts = parts;
            self.separated(",", |parser| {
                parser.count_parts(steps.saturating_sub(1))?;
                let object = parser.node(block)?;
                parser.add_triple(subject.clone(), verb.clone(), object, block)?;
                match block.elements.last() {
                    _ if !parser.at_annotation() => Ok(()),
                    Some(Element::Triple(triple)) => parser.annotations(&triple.clone(), block),
                    _ => Err(parser.error(
                        parser.token_start,
                        "only a triple can be annotated, and not a path",
                    )),
                }
            })?;
            let mut continues = false;
            while self.eat(";")? {
                continues = true;
            }
            if !(continues && self.at_verb(block)) {
                return Ok(());
            }
        }
    }

    pub(super) fn add_triple(
        &mut self,
        subject: TermPattern,
        verb: PredicateOrPath,
        object: TermPattern,
        block: &mut TriplesBlock<'_>,
    ) -> Result<()> {
        block.elements.push(match verb {
            PredicateOrPath::Node(predicate) => Element::Triple([subject, predicate, object]),
            PredicateOrPath::Path(PropertyPath::Link(predicate)) => {
                Element::Triple([subject, TermPattern::Term(predicate.into()), object])
            }
            PredicateOrPath::Path(path) => Element::Path(subject, path, object),
        });
        self.count_parts(usize::from(!block.kind.is_data()))
    }

    /// `GraphNode ::= VarOrTerm | Collection | BlankNodePropertyList | ReifiedTriple`
    pub(super) fn node(&mut self, block: &mut TriplesBlock<'a>) -> Result<TermPattern> {
        let start = self.token_start;
        if self.at_variable() {
            if block.kind.is_data() {
                return Err(self.error(start, "INSERT DATA and DELETE DATA cannot hold variables"));
            }
            Ok(TermPattern::Variable(self.variable()?))
        } else if let Token::Blank(label) = self.token {
            self.advance()?;
            self.blank_node(Some(label), start, block)
        } else if self.eat("[")? {
            let node = self.blank_node(None, start, block)?;
            if !self.at("]") {
                self.nested(|parser| parser.properties(&node, block))?;
            }
            self.expect("]")?;
            Ok(node)
        } else if self.eat("(")? {
            self.nested(|parser| parser.collection(start, block))
        } else if self.at("<<(") {
            self.triple_term(block)
        } else if self.at("<<") {
            self.reified_triple(block)
        } else if self.at_constant() {
            Ok(TermPattern::Term(self.constant()?))
        } else {
            Err(self.expected("a term or a variable"))
        }
    }

    /// Reads the items of `( … )` after its opening bracket, adds the `rdf:first` and `rdf:rest`
    /// triples, and returns the head of the list.
    fn collection(&mut self, start: usize, block: &mut TriplesBlock<'a>) -> Result<TermPattern> {
        let mut items = Vec::new();
        while !self.eat(")")? {
            items.push(self.node(block)?);
        }
        let mut list = TermPattern::Term(rdf::NIL.into());
        for item in items.into_iter().rev() {
            let cell = self.blank_node(None, start, block)?;
            self.add_triple(
                cell.clone(),
                PredicateOrPath::Path(PropertyPath::Link(rdf::FIRST.into())),
                item,
                block,
            )?;
            self.add_triple(
                cell.clone(),
                PredicateOrPath::Path(PropertyPath::Link(rdf::REST.into())),
                list,
                block,
            )?;
            list = cell;
        }
        Ok(list)
    }

    /// The term for a blank node: a hidden variable in a pattern, and a fresh node elsewhere.
    pub(super) fn blank_node(
        &mut self,
        label: Option<&'a str>,
        start: usize,
        block: &mut TriplesBlock<'a>,
    ) -> Result<TermPattern> {
        // A name is allocated even for a known label. Digests depend on that numbering.
        let new = self.hidden_name();
        let name = match (block.kind, label) {
            (BlockKind::DeleteTemplate | BlockKind::DeleteData, _) => {
                return Err(self.error(start, "DELETE cannot hold blank nodes"));
            }
            (_, None) => new,
            (BlockKind::Template, Some(label)) => *block.labels.entry(label).or_insert(new),
            (_, Some(label)) => match *self.blank_nodes.entry(label).or_insert((new, block.number))
            {
                (name, number) if number == block.number => name,
                _ => {
                    return Err(self.error(
                        start,
                        format!("_:{label} is already used in another block of triples"),
                    ));
                }
            },
        };
        Ok(if block.kind == BlockKind::Pattern {
            TermPattern::Variable(name)
        } else {
            TermPattern::Fresh(name)
        })
    }

    /// `iri | 'a'`
    pub(super) fn predicate_iri(&mut self) -> Result<NamedNode> {
        if self.token == Token::Word("a") {
            self.advance()?;
            return Ok(rdf::TYPE.into());
        }
        self.iri()
    }

    /// `Path ::= PathSequence ( '|' PathSequence )*`, where a sequence has `/` between its steps.
    fn path(&mut self) -> Result<PropertyPath> {
        let sequence = |parser: &mut Self| {
            Ok(combine(parser.separated("/", Self::path_step)?, PropertyPath::Sequence))
        };
        Ok(combine(self.separated("|", sequence)?, PropertyPath::Alternative))
    }

    /// `'^'? PathPrimary ( '?' | '*' | '+' )?`
    fn path_step(&mut self) -> Result<PropertyPath> {
        self.count_parts(1)?;
        let is_inverse = self.eat("^")?;
        let mut path = if self.eat("!")? {
            self.negated_set()?
        } else if self.eat("(")? {
            let path = self.nested(Self::path)?;
            self.expect(")")?;
            path
        } else {
            PropertyPath::Link(self.predicate_iri()?)
        };
        let zero = self.at("?") || self.at("*");
        let many = self.at("+") || self.at("*");
        if zero || many {
            self.advance()?;
            // A repetition of a repetition is one repetition: `(p+)?` is `p*`.
            path = match path {
                PropertyPath::Repeat { step, zero: inner_zero, many: inner_many } => {
                    PropertyPath::Repeat {
                        step,
                        zero: zero || inner_zero,
                        many: many || inner_many,
                    }
                }
                step => PropertyPath::Repeat { step: Box::new(step), zero, many },
            };
        }
        Ok(if is_inverse { PropertyPath::Inverse(Box::new(path)) } else { path })
    }

    /// `PathNegatedPropertySet ::= PathOneInPropertySet | '(' ( … ( '|' … )* )? ')'`
    fn negated_set(&mut self) -> Result<PropertyPath> {
        let mut forward = Vec::new();
        let mut backward = Vec::new();
        let mut member = |parser: &mut Self| {
            let links = if parser.eat("^")? { &mut backward } else { &mut forward };
            links.push(parser.predicate_iri()?);
            parser.count_parts(1)
        };
        if self.eat("(")? {
            if !self.at(")") {
                self.separated("|", member)?;
            }
            self.expect(")")?;
        } else {
            member(self)?;
        }
        let mut paths = Vec::new();
        if !forward.is_empty() || backward.is_empty() {
            paths.push(PropertyPath::Other(forward));
        }
        if !backward.is_empty() {
            paths.push(PropertyPath::Inverse(Box::new(PropertyPath::Other(backward))));
        }
        Ok(combine(paths, PropertyPath::Alternative))
    }
}

/// The only path, if there is just one, and otherwise `several` of them.
fn combine(
    paths: Vec<PropertyPath>,
    several: fn(Vec<PropertyPath>) -> PropertyPath,
) -> PropertyPath {
    <[PropertyPath; 1]>::try_from(paths).map_or_else(several, |[only]| only)
}
