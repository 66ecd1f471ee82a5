//! Triples with their abbreviations, and property paths.

use hashbrown::HashMap;
use oxrdf::NamedNode;
use oxrdf::vocab::rdf;

use super::Parser;
use crate::error::Result;
use crate::syntax::ast::{Element, Name, PropertyPath, TermPattern, TriplePattern};
use crate::syntax::lexer::Token;

/// Where triples stand, which decides what they may hold.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Setting {
    Pattern,
    /// `CONSTRUCT` or `INSERT`.
    Template,
    InsertData,
    DeleteTemplate,
    DeleteData,
}

/// Triples that are being read, and share their blank nodes.
pub(super) struct Block<'a> {
    pub setting: Setting,
    pub elements: Vec<Element>,
    number: usize,
    /// A template's labels are its own.
    labels: HashMap<&'a str, Name>,
}

impl Block<'_> {
    /// Outside a pattern there are no paths, so this is all that was read.
    pub fn take_triples(&mut self) -> impl Iterator<Item = TriplePattern> {
        self.elements.drain(..).filter_map(|element| match element {
            Element::Triple(triple) => Some(triple),
            _ => None,
        })
    }
}

#[derive(Clone)]
enum Verb {
    Node(TermPattern),
    Path(PropertyPath),
}

impl<'a> Parser<'a> {
    pub(super) fn block(&mut self, setting: Setting) -> Block<'a> {
        Block { setting, elements: Vec::new(), number: self.new_block(), labels: HashMap::new() }
    }

    pub(super) fn at_triples(&self) -> bool {
        self.at_variable()
            || self.at_constant()
            || self.at("(")
            || self.at("[")
            || matches!(self.token, Token::Blank(_))
    }

    /// `TriplesBlock ::= TriplesSameSubjectPath ( '.' TriplesBlock? )?`, or nothing.
    pub(super) fn triples(&mut self, block: &mut Block<'a>) -> Result<()> {
        while self.at_triples() {
            let (start, before) = (self.start, block.elements.len());
            let subject = self.node(block)?;
            let is_data = matches!(block.setting, Setting::InsertData | Setting::DeleteData);
            if is_data && matches!(&subject, TermPattern::Term(term) if term.is_literal()) {
                return Err(self.error(start, "a literal cannot be a subject"));
            }
            // `[ … ]` and `( … )` say something by themselves.
            if block.elements.len() == before || self.at_verb(block) {
                self.properties(&subject, block)?;
            }
            if !self.eat(".")? {
                break;
            }
        }
        Ok(())
    }

    fn at_verb(&self, block: &Block<'_>) -> bool {
        let at_path =
            block.setting == Setting::Pattern && (self.at("^") || self.at("!") || self.at("("));
        at_path || self.at_variable() || self.at_iri() || self.token == Token::Word("a")
    }

    /// `PropertyListNotEmpty ::= Verb ObjectList ( ';' ( Verb ObjectList )? )*`
    fn properties(&mut self, subject: &TermPattern, block: &mut Block<'a>) -> Result<()> {
        loop {
            let parts = self.parts;
            let verb = match block.setting {
                _ if !self.at_verb(block) => return Err(self.expected("a predicate")),
                _ if self.at_variable() => Verb::Node(self.node(block)?),
                Setting::Pattern => Verb::Path(self.path()?),
                _ => Verb::Node(TermPattern::Term(self.link()?.into())),
            };
            // The path is repeated for each object.
            let steps = self.parts - parts;
            self.parts = parts;
            self.separated(",", |parser| {
                parser.count_parts(steps.saturating_sub(1))?;
                let object = parser.node(block)?;
                parser.add(subject.clone(), verb.clone(), object, block)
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

    fn add(
        &mut self,
        subject: TermPattern,
        verb: Verb,
        object: TermPattern,
        block: &mut Block<'_>,
    ) -> Result<()> {
        block.elements.push(match verb {
            Verb::Node(predicate) => Element::Triple([subject, predicate, object]),
            Verb::Path(PropertyPath::Link(predicate)) => {
                Element::Triple([subject, TermPattern::Term(predicate.into()), object])
            }
            Verb::Path(path) => Element::Path(subject, path, object),
        });
        self.count_parts(usize::from(!matches!(
            block.setting,
            Setting::InsertData | Setting::DeleteData
        )))
    }

    /// `GraphNode ::= VarOrTerm | Collection | BlankNodePropertyList`
    pub(super) fn node(&mut self, block: &mut Block<'a>) -> Result<TermPattern> {
        let start = self.start;
        if self.at_variable() {
            if matches!(block.setting, Setting::InsertData | Setting::DeleteData) {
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
        } else if self.at_constant() {
            Ok(TermPattern::Term(self.constant()?))
        } else {
            Err(self.expected("a term or a variable"))
        }
    }

    fn collection(&mut self, start: usize, block: &mut Block<'a>) -> Result<TermPattern> {
        let mut items = Vec::new();
        while !self.eat(")")? {
            items.push(self.node(block)?);
        }
        let mut list = TermPattern::Term(rdf::NIL.into());
        for item in items.into_iter().rev() {
            let cell = self.blank_node(None, start, block)?;
            self.add(cell.clone(), Verb::Path(PropertyPath::Link(rdf::FIRST.into())), item, block)?;
            self.add(cell.clone(), Verb::Path(PropertyPath::Link(rdf::REST.into())), list, block)?;
            list = cell;
        }
        Ok(list)
    }

    fn blank_node(
        &mut self,
        label: Option<&'a str>,
        start: usize,
        block: &mut Block<'a>,
    ) -> Result<TermPattern> {
        let new = self.hidden_name();
        let name = match (block.setting, label) {
            (Setting::DeleteTemplate | Setting::DeleteData, _) => {
                return Err(self.error(start, "DELETE cannot hold blank nodes"));
            }
            (_, None) => new,
            (Setting::Template, Some(label)) => *block.labels.entry(label).or_insert(new),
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
        Ok(if block.setting == Setting::Pattern {
            TermPattern::Variable(name)
        } else {
            TermPattern::Fresh(name)
        })
    }

    /// `iri | 'a'`
    fn link(&mut self) -> Result<NamedNode> {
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
            PropertyPath::Link(self.link()?)
        };
        let (zero, many) = (self.at("?") || self.at("*"), self.at("+") || self.at("*"));
        if zero || many {
            self.advance()?;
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
        let (mut forward, mut backward) = (Vec::new(), Vec::new());
        let mut member = |parser: &mut Self| {
            let links = if parser.eat("^")? { &mut backward } else { &mut forward };
            links.push(parser.link()?);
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

fn combine(
    paths: Vec<PropertyPath>,
    several: fn(Vec<PropertyPath>) -> PropertyPath,
) -> PropertyPath {
    <[PropertyPath; 1]>::try_from(paths).map_or_else(several, |[only]| only)
}
