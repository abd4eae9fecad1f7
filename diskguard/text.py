"""The one place that turns users' files into text: compression, encodings, line ends and limits."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import IO, Any, cast

from diskguard.errors import InputError

MAX_LINE = 1_000_000
_UNPACKING_TIME_LIMIT = 86400.0  # zstd waits for its reader, which may be a long replay
_CHUNK = 1 << 16
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}m")  # sar and iostat colour what they print to a terminal
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[:200:2], start[1:200:2]
    if odd and odd.count(0) > len(odd) // 2 and 0 not in even:
        return "utf-16-le"
    if odd and even.count(0) > len(even) // 2 and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def _tidy(text: str) -> str:
    """Removes stray byte-order marks, and makes no-break spaces plain.

    Joined files have byte-order marks in the middle, and pasted text has no-break spaces.
    """
    return text if text.isascii() else text.replace("\ufeff", "").replace("\xa0", " ")


def decode(data: bytes, name: str) -> str:
    """A small file as text with plain newlines. Bytes that fit no Unicode encoding are refused."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{name}, line {line}: byte 0x{data[error.start]:02x} is not valid {encoding.upper()}. "
            "Save the file as UTF-8."
        ) from None
    return re.sub(r"\r+\n?", "\n", _tidy(text)).removesuffix("\x1a")


def quoted(text: str) -> str:
    """A piece of a user's file, short and safe to print."""
    return repr(text if len(text) <= 50 else text[:47] + "...")


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: IO[bytes], on_read: Callable[[int], None] | None) -> None:
        self._start, self._rest, self._on_read = start, rest, on_read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start[: len(buffer)] or self._rest.read(len(buffer))
        self._start = self._start[len(data) :]
        buffer[: len(data)] = data
        if self._on_read:
            self._on_read(len(data))
        return len(data)


@contextmanager
def _through_zstd(stream: IO[bytes], name: str) -> Iterator[Callable[[int], bytes]]:
    import shutil
    import tempfile

    from diskguard import programs

    if not shutil.which("zstd"):
        raise InputError(f"{name} is compressed with zstd, which is not installed. Install zstd.")
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        with programs.running(["zstd", "-dcq"], _UNPACKING_TIME_LIMIT, stdin=copy) as child:

            def read(size: int) -> bytes:
                data = cast(IO[bytes], child.stdout).read(size)
                if not data and child.wait():
                    raise OSError("zstd could not unpack all of it")
                return data

            yield read


@contextmanager
def _unpacked(
    stream: IO[bytes], name: str, on_read: Callable[[int], None] | None
) -> Iterator[Callable[[int], bytes]]:
    start = stream.read(6)
    whole = io.BufferedReader(_Rewound(start, stream, on_read), _CHUNK)
    if start.startswith(b"\x1f\x8b"):
        import gzip

        yield gzip.GzipFile(fileobj=whole).read1
    elif re.match(rb"BZh[1-9]", start):
        import bz2

        yield bz2.BZ2File(whole).read1
    elif start.startswith(b"\xfd7zXZ"):
        import lzma

        with lzma.LZMAFile(whole) as file:
            yield file.read1
    elif start.startswith(b"\x28\xb5\x2f\xfd"):
        with _through_zstd(whole, name) as read:
            yield read
    elif start.startswith(b"PK\x03\x04"):
        raise InputError(f"{name} is a zip archive or a workbook. Unpack it, or save it as CSV.")
    else:
        yield whole.read


class TextFile:
    """A large file, read once: through `blocks`, `chunks` or `lines`."""

    def __init__(self, read: Callable[[int], bytes], name: str) -> None:
        self.name = name
        self.truncated = False  # the compressed stream stops short, as when its writer was killed
        self.unended_line = 0  # the number of a last line that has no newline, once it is reached
        self._read = read
        self.start = b""
        while len(self.start) < _CHUNK and (block := self._block()):
            self.start += block
        self._encoding = _encoding(self.start)
        self.head = _COLOUR.sub("", "".join(self._decoded(iter([self.start]))))

    def lengthen_head(self) -> None:
        """Reads on while most of `head` is one unfinished line, such as the heading of a very wide table."""
        while len(self.head) < 2 * len(self.head.rpartition("\n")[2]) <= 2 * MAX_LINE and (
            block := self._block()
        ):
            self.start += block
            self.head = _COLOUR.sub("", "".join(self._decoded(iter([self.start]))))

    def _block(self) -> bytes:
        import lzma
        import zlib

        try:
            return b"" if self.truncated else self._read(_CHUNK)
        except EOFError:
            self.truncated = True
            return b""
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{self.name} is damaged: {error}. Copy it again.") from None

    def _decoded(self, blocks: Iterator[bytes]) -> Iterator[str]:
        # What matters in a log is ASCII, so a legacy code page can only mar titles and host names.
        characters = codecs.getincrementaldecoder(self._encoding)("replace")
        decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        for block in blocks:
            yield _tidy(decoder.decode(block))
        yield decoder.decode(b"", final=True)

    def blocks(self) -> Iterator[bytes]:
        return chain([self.start], iter(self._block, b""))

    def chunks(self) -> Iterator[str]:
        return self._decoded(self.blocks())

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines, numbered from 1 and without their ends."""
        return enumerate(chain.from_iterable(self._batches()), start=1)

    def _batches(self) -> Iterator[list[str]]:
        rest, count = "", 0
        for chunk in self.chunks():
            text = rest + chunk
            lines = (_COLOUR.sub("", text) if "\x1b" in text else text).split("\n")
            if len(lines[0]) > MAX_LINE:
                raise self.error(count + 1, f"the line is longer than the limit of {MAX_LINE:,} characters")
            rest = lines.pop()
            count += len(lines)
            yield lines
        # A crash leaves zeros at the end of a file, and DOS tools leave Ctrl-Z.
        if rest := rest.rstrip("\0\x1a"):
            self.unended_line = count + 1
            yield [rest]

    def error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.name}, line {line}: {cause}." if line else f"{self.name}: {cause}.")


@contextmanager
def open_text(
    stream: IO[bytes], name: str, on_read: Callable[[int], None] | None = None
) -> Iterator[TextFile]:
    """Opens a stream as text, unpacking it if needed. `on_read` hears the size of every piece taken."""
    with _unpacked(stream, name, on_read) as read:
        yield TextFile(read, name)


def hide_urls(text: str) -> str:
    """All but the scheme, since any other part of a notification URL may be its secret."""
    return re.sub(r"://\S+", "://(hidden)", text)
