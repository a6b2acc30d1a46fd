//! Turns a file as users bring it (compressed, UTF-16, with a byte-order mark) into UTF-8 bytes.

use std::io::{self, BufReader, Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

pub type Bytes<'a> = Box<dyn Read + Send + 'a>;
pub type Input = Bytes<'static>;

/// 128 MiB, which is all that `zstd` itself accepts unasked.
const ZSTD_WINDOW_LOG: u32 = 27;

/// A batch from a pipe holds at most one buffer, and small batches leave the parsers idle.
pub const BUFFER: usize = 1 << 18;

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

/// The first bytes of a stream, and the whole stream again.
fn peek(mut input: Bytes<'_>) -> io::Result<(Vec<u8>, Bytes<'_>)> {
    let mut head = Vec::new();
    input.by_ref().take(4).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

fn unsupported(program: &str) -> io::Error {
    io::Error::other(format!(
        "it is compressed with {program}; unpack it with `{program} -d`"
    ))
}

/// Fails with `UnexpectedEof` if a compressed file ends before its first text.
pub fn decompress<'a>(input: Bytes<'a>) -> io::Result<Bytes<'a>> {
    let (head, input) = peek(input)?;
    Ok(match head[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(input)),
        // The second is a skippable frame, with which `pzstd` begins.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            let mut decoder = zstd::Decoder::new(input)?;
            decoder.window_log_max(ZSTD_WINDOW_LOG)?;
            Box::new(decoder)
        }
        [0xfd, b'7', b'z', b'X'] => return Err(unsupported("xz")),
        [b'B', b'Z', b'h', b'1'..=b'9'] => return Err(unsupported("bzip2")),
        [0x04, 0x22, 0x4d, 0x18] => return Err(unsupported("lz4")),
        [0x1f] => return Err(io::ErrorKind::UnexpectedEof.into()),
        [_, ..] if ZSTD_MAGIC.starts_with(&head) => return Err(io::ErrorKind::UnexpectedEof.into()),
        _ => input,
    })
}

pub fn decode(input: Input) -> io::Result<BufReader<Input>> {
    // Log rotation may compress a piece that was compressed already.
    let (head, input) = peek(decompress(decompress(input)?)?)?;
    let marked = |mark: &'static [u8], input: Input| -> Input {
        Box::new(
            DecodeReaderBytesBuilder::new()
                .strip_bom(true)
                .utf8_passthru(true)
                .build(mark.chain(input)),
        )
    };
    let input = match head[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => {
            return Err(io::Error::other(
                "it is UTF-32; convert it with `iconv -f UTF-32 -t UTF-8`",
            ));
        }
        [0xef, 0xbb, 0xbf, _] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => marked(b"", input),
        // JSON begins with ASCII, so UTF-16 shows even without a mark.
        [1..=127, 0, 1..=127, 0] => marked(b"\xff\xfe", input),
        [0, 1..=127, 0, 1..=127] => marked(b"\xfe\xff", input),
        _ => input,
    };
    Ok(BufReader::with_capacity(BUFFER, input))
}
