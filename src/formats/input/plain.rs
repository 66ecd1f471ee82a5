//! The fast path for the plain lines that make up nearly all of N-Triples and N-Quads.
//!
//! This parser borrows its terms from the line, and gives up on anything unusual, such as an
//! escape. The line then goes to [`super::lines`]. So it may refuse a valid line,
//! but whatever it accepts must be valid, and be read just as that reads it.

use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{
    BlankNodeRef, GraphNameRef, LiteralRef, NamedNodeRef, NamedOrBlankNodeRef, QuadRef, TermRef,
};

/// The class of the bytes that are accepted in a host name.
const HOST: u8 = 1;
/// The class of the bytes that are valid anywhere in a path, a query or a fragment.
const PATH: u8 = 2;
/// The class of the bytes that are accepted in a blank node's label.
const LABEL: u8 = 4;

/// The classes of each byte, as a set of bits.
static BYTE_CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0_u8;
    while byte < 128 {
        classes[byte as usize] = match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' => HOST | PATH | LABEL,
            b'.' => HOST | PATH,
            b'_' => PATH | LABEL,
            b'~' | b'!' | b'$' | b'&'..=b',' | b'/' | b':' | b';' | b'=' | b'?' | b'@' => PATH,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// The statement on a line, if it is a plain one.
#[inline]
pub(super) fn read(line: &str) -> Option<QuadRef<'_>> {
    let mut rest = LineCursor(line);
    let (subject, predicate) = (rest.resource()?, rest.iri()?);
    let object: TermRef<'_> =
        if rest.0.starts_with('"') { rest.literal()?.into() } else { rest.resource()?.into() };
    let graph =
        if rest.0.starts_with('.') { GraphNameRef::DefaultGraph } else { rest.resource()?.into() };
    (rest.0 == ".").then_some(QuadRef { subject, predicate, object, graph_name: graph })
}

/// The IRI in brackets that a text starts with, if it is so plain that it needs no validation.
#[inline]
pub(super) fn plain_iri(text: &str) -> Option<&str> {
    LineCursor(text).plain_iri_end().map(|end| &text[1..end])
}

/// The part of a line that has not been parsed yet.
struct LineCursor<'a>(&'a str);

impl<'a> LineCursor<'a> {
    /// Takes `length` bytes, and the blanks after them.
    #[inline]
    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.0.split_at(length);
        self.0 = &rest[rest.bytes().take_while(|byte| matches!(byte, b' ' | b'\t')).count()..];
        taken
    }

    /// The offset of the first byte, at or after `from`, that is not in `class`.
    #[inline]
    fn run_end(&self, mut from: usize, class: u8) -> usize {
        let bytes = self.0.as_bytes();
        while let Some(eight) = bytes.get(from..from + 8)
            && eight.iter().fold(class, |all, &byte| all & BYTE_CLASSES[usize::from(byte)]) != 0
        {
            from += 8;
        }
        from + bytes[from..]
            .iter()
            .take_while(|&&byte| BYTE_CLASSES[usize::from(byte)] & class != 0)
            .count()
    }

    #[inline]
    fn resource(&mut self) -> Option<NamedOrBlankNodeRef<'a>> {
        if !self.0.starts_with("_:") {
            return self.iri().map(Into::into);
        }
        let end = self.run_end(2, LABEL);
        let is_whole =
            end > 2 && !self.0.starts_with("_:-") && self.0[end..].starts_with([' ', '\t']);
        is_whole.then(|| BlankNodeRef::new_unchecked(&self.take(end)[2..]).into())
    }

    #[inline]
    fn iri(&mut self) -> Option<NamedNodeRef<'a>> {
        let end = self.plain_iri_end().or_else(|| {
            let end = self.0.find('>')?;
            Iri::parse(self.0[..end].strip_prefix('<')?).is_ok().then_some(end)
        })?;
        Some(NamedNodeRef::new_unchecked(&self.take(end + 1)[1..end]))
    }

    /// The offset of the closing `>`, if the next term has the form `<http://host/path#fragment>`
    /// and so needs no other validation.
    #[inline]
    fn plain_iri_end(&self) -> Option<usize> {
        let bytes = self.0.as_bytes();
        let host =
            ["<http://", "<https://"].into_iter().find(|start| self.0.starts_with(start))?.len();
        let path = Some(self.run_end(host, HOST)).filter(|&end| bytes.get(end) == Some(&b'/'))?;
        let mut end = self.run_end(path, PATH);
        if bytes.get(end) == Some(&b'#') {
            end = self.run_end(end + 1, PATH);
        }
        (bytes.get(end) == Some(&b'>')).then_some(end)
    }

    #[inline]
    fn literal(&mut self) -> Option<LiteralRef<'a>> {
        let end = 1 + memchr::memchr2(b'"', b'\\', &self.0.as_bytes()[1..])?;
        let (value, after) = (&self.0[1..end], self.0[end..].strip_prefix('"')?);
        self.0 = after;
        if let Some(datatype) = after.strip_prefix("^^") {
            self.0 = datatype;
            let datatype = self.iri().filter(|&datatype| datatype != rdf::LANG_STRING)?;
            Some(LiteralRef::new_typed_literal(value, datatype))
        } else if let Some(tag) = after.strip_prefix('@') {
            let length = tag.bytes().take_while(u8::is_ascii_lowercase).count();
            let is_whole = matches!(length, 2 | 3) && tag[length..].starts_with([' ', '\t']);
            is_whole.then(|| {
                LiteralRef::new_language_tagged_literal_unchecked(
                    value,
                    &self.take(1 + length)[1..],
                )
            })
        } else {
            self.take(0);
            Some(LiteralRef::new_simple_literal(value))
        }
    }
}

#[cfg(test)]
mod tests {
    use oxttl::NQuadsParser;

    #[test]
    fn what_it_accepts_is_what_oxttl_reads() {
        let lines = [
            r#"<http://a.example/s#x> <https://a.example/p?q=1> "v é"@en <urn:g> ."#,
            r#"_:b1 <http://a.example/p> "1"^^<http://www.w3.org/2001/XMLSchema#int> ."#,
            "<http://a.example/%41>\t<http://a.example/é> _:b-2 _:g .",
            r#"<http://a.example/s> <http://a.example/p> "" ."#,
        ];
        let alphabet: Vec<char> = "<>\"\\#%@^_:.- \t/?[]{}|`aZ0é\u{0}\u{7F}".chars().collect();
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..30_000 {
            let mut line: Vec<char> = lines[random.usize(..lines.len())].chars().collect();
            for _ in 0..random.usize(0..3) {
                let at = random.usize(..line.len());
                line.splice(
                    at..at + random.usize(0..2),
                    random.choice(&alphabet).filter(|_| random.bool()).copied(),
                );
            }
            let line = String::from_iter(line);
            if let Some(quad) = super::read(&line) {
                let expected: Vec<_> =
                    NQuadsParser::new().for_slice(&line).map(|quad| quad.ok()).collect();
                assert_eq!(expected, [Some(quad.into_owned())], "{line}");
                accepted += 1;
            }
        }
        assert!(accepted > 10_000);
    }
}
