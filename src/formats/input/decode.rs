//! Turning stored bytes into UTF-8, by undoing compression and by following byte-order marks and
//! declared encodings.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_compiler::limits;

type ByteStream<'a> = Box<dyn Read + Send + 'a>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Compression {
    Gzip,
    Bzip2,
    Zstd,
}

impl Compression {
    pub fn of_path(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "gz" | "gzip" => Some(Self::Gzip),
            "bz2" | "bzip2" => Some(Self::Bzip2),
            "zst" | "zstd" => Some(Self::Zstd),
            _ => None,
        }
    }

    fn of_content(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some(Self::Bzip2),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    /// The name of the compression, and its usual file extension.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Gzip => ("gzip", "gz"),
            Self::Bzip2 => ("bzip2", "bz2"),
            Self::Zstd => ("zstd", "zst"),
        }
    }
}

/// Reads and decodes a whole file of text, such as a query or an update.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let read = || {
        let mut bytes = Vec::new();
        // Reading stops just past the limit. The parser then refuses the text as too long, so it
        // does not matter if the last character is cut in two.
        decode(Box::new(File::open(path)?), Some(path))?
            .take(limits::QUERY_BYTES as u64 + 4)
            .read_to_end(&mut bytes)?;
        if bytes.len() > limits::QUERY_BYTES {
            return Ok(String::from_utf8_lossy(&bytes).into_owned());
        }
        String::from_utf8(bytes)
            .map_err(|cause| not_utf8(cause.as_bytes(), cause.utf8_error().valid_up_to(), 1))
    };
    read().map_err(|error: Error| error.in_file(path.display()))
}

/// The error for a text, starting at line `first_line`, whose first bad byte is at `offset`.
pub(super) fn not_utf8(text: &[u8], offset: usize, first_line: u64) -> Error {
    let message = format!(
        "the byte 0x{:02X} is not valid UTF-8; if the file is in Latin-1 or another legacy encoding, convert it, as `iconv -f latin1 -t utf-8` does",
        text[offset]
    );
    Error::syntax(message)
        .at(Location::at(&String::from_utf8_lossy(text), offset).in_text_from(first_line))
}

/// Wraps stored bytes in a reader that gives UTF-8. Compression is recognised by the content. If
/// there is a `path` with an extension, that must agree with the content.
pub(super) fn decode<'a>(stored: ByteStream<'a>, path: Option<&Path>) -> Result<ByteStream<'a>> {
    let (start, stored) = peek(stored)?;
    let found = Compression::of_content(&start);
    match (path.map(Compression::of_path), found) {
        (Some(named), Some(found))
            if named != Some(found) && path.is_some_and(|path| path.extension().is_some()) =>
        {
            let (name, extension) = found.names();
            return Err(Error::syntax(format!(
                "it is compressed with {name}, so its name must end in .{extension}"
            )));
        }
        (Some(Some(named)), None) => {
            return Err(Error::syntax(format!(
                "it is not compressed with {}, as its extension says",
                named.names().0
            )));
        }
        _ => {}
    }
    transcode(decompress(stored, found)?)
}

fn decompress(stored: ByteStream<'_>, compression: Option<Compression>) -> Result<ByteStream<'_>> {
    Ok(match compression {
        Some(Compression::Gzip) => {
            Box::new(DecompressingReader(flate2::read::MultiGzDecoder::new(stored)))
        }
        Some(Compression::Bzip2) => {
            Box::new(DecompressingReader(bzip2::read::MultiBzDecoder::new(stored)))
        }
        Some(Compression::Zstd) => Box::new(DecompressingReader(zstd::Decoder::new(stored)?)),
        None => stored,
    })
}

/// Undoes the codings that HTTP's `Content-Encoding` lists. A body that is said to be compressed and
/// is not is taken as it is, since some proxies decompress and leave the header.
pub(crate) fn decode_content<'a>(codings: &str, body: ByteStream<'a>) -> Result<ByteStream<'a>> {
    codings.rsplit(',').try_fold(body, |body, coding| {
        match coding.trim().to_ascii_lowercase().as_str() {
            // Some clients put the charset here.
            "" | "identity" | "utf-8" | "utf8" => Ok(body),
            "gzip" | "x-gzip" | "bzip2" | "x-bzip2" | "zstd" => {
                let (start, body) = peek(body)?;
                decompress(body, Compression::of_content(&start))
            }
            "deflate" => {
                let inflated = DecompressingReader(flate2::read::ZlibDecoder::new(body));
                Ok(Box::new(inflated) as ByteStream<'a>)
            }
            other => Err(Error::unsupported(format!(
                "the content coding `{other}` is not supported; gzip, deflate and zstd are"
            ))),
        }
    })
}

/// Returns the first bytes of a stream, and a reader of the whole stream, those bytes included.
/// There are at least four of them, unless the stream is shorter.
fn peek(mut bytes: ByteStream<'_>) -> io::Result<(Vec<u8>, ByteStream<'_>)> {
    let (mut start, mut length) = (vec![0; 512], 0);
    // A live stream may have no more to give yet, so this asks for as little as will do.
    while length < 4 {
        match bytes.read(&mut start[length..])? {
            0 => break,
            count => length += count,
        }
    }
    start.truncate(length);
    Ok((start.clone(), Box::new(Cursor::new(start).chain(bytes))))
}

/// Converts a text to UTF-8. Its encoding is taken from a byte-order mark, else from the zero bytes
/// that ASCII has in UTF-16, else from an XML declaration. The default is UTF-8.
fn transcode(plain: ByteStream<'_>) -> Result<ByteStream<'_>> {
    let (start, mut plain) = peek(plain)?;
    let refused = match start[..] {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            Some("in UTF-32, or is not text; convert it to UTF-8")
        }
        [b'P', b'K', 3, 4, ..] => Some("a zip archive; unpack it first"),
        [0xFD, b'7', b'z', b'X', ..] => Some("compressed with xz; unpack it first"),
        _ => None,
    };
    if let Some(what) = refused {
        return Err(Error::unsupported(format!("it is {what}")));
    }
    let (encoding, bom_length) = Encoding::for_bom(&start).unwrap_or_else(|| match start[..] {
        [_, 0, ..] => (UTF_16LE, 0),
        [0, _, ..] => (UTF_16BE, 0),
        // A declaration that can be read as single bytes is not in UTF-16, whatever it says.
        // `output_encoding` therefore turns UTF-16 into UTF-8.
        _ => (
            xml_encoding(&start)
                .and_then(|label| Encoding::for_label(&start[label]))
                .map_or(UTF_8, Encoding::output_encoding),
            0,
        ),
    });
    plain.read_exact(&mut [0; 3][..bom_length])?;
    if encoding == UTF_8 {
        return Ok(plain);
    }
    let decoder = encoding.new_decoder_without_bom_handling();
    Ok(Box::new(TranscodingReader {
        source: BufReader::new(plain),
        decoder,
        decoded: Cursor::default(),
        has_ended: false,
    }))
}

/// The range of the encoding's name in the XML declaration, if the text starts with one.
fn xml_encoding(text: &[u8]) -> Option<std::ops::Range<usize>> {
    if !text.starts_with(b"<?xml") {
        return None;
    }
    let declaration = &text[..memchr::memmem::find(text, b"?>")?];
    let is_quote = |at: &usize| matches!(declaration[*at], b'"' | b'\'');
    let mut quotes =
        (memchr::memmem::find(declaration, b"encoding")?..declaration.len()).filter(is_quote);
    Some(quotes.next()? + 1..quotes.next()?)
}

/// Wraps a decompressor, and rewords its errors for the user.
struct DecompressingReader<R>(R);

impl<R: Read> Read for DecompressingReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let explain = |cause: io::Error| {
            // An error of the system, or one of our own, comes from below the decompressor.
            if cause.raw_os_error().is_some()
                || cause.get_ref().is_some_and(|inner| inner.is::<Error>())
            {
                return cause;
            }
            io::Error::other(Error::syntax(format!(
                "its compressed data is damaged or cut short: {cause}"
            )))
        };
        self.0.read(buffer).map_err(explain)
    }
}

/// Converts another encoding to UTF-8. It fails on malformed input, where the ready-made readers
/// would put U+FFFD in the data.
struct TranscodingReader<'a> {
    source: BufReader<ByteStream<'a>>,
    decoder: encoding_rs::Decoder,
    decoded: Cursor<Vec<u8>>,
    has_ended: bool,
}

impl Read for TranscodingReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty() && !self.has_ended {
            let input = self.source.fill_buf()?;
            self.has_ended = input.is_empty();
            let mut output = vec![0; 3 * input.len() + 16];
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(input, &mut output, self.has_ended);
            if let DecoderResult::Malformed(..) = result {
                return Err(io::Error::other(Error::syntax(format!(
                    "it is not valid {}",
                    self.decoder.encoding().name()
                ))));
            }
            self.source.consume(read);
            output.truncate(written);
            self.decoded = Cursor::new(output);
        }
        self.decoded.read(buffer)
    }
}
