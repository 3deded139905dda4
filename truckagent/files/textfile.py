"""Text files as people save them."""

import codecs
import gzip
import re
import stat
import zlib
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from truckagent.errors import InputError

MAX_SMALL_FILE_BYTES = 16 << 20
MAX_LINE_CHARS = 65_536
# Recordings shrink to between a fifth and a fiftieth; only mere repetition shrinks more.
MAX_UNPACKING_RATIO, _ANY_RATIO_BYTES = 200, 4 << 20
_PIECE_BYTES = 1 << 18
_TAIL_BYTES = 4096
_GZIP_MARK = b"\x1f\x8b"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_ZEROS = re.compile("\0[\0\ufffd]*")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a ZIP archive or a spreadsheet workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"BZh9": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    _GZIP_MARK: "gzipped twice; unpack it once",
    b"SQLite format": "an SQLite database",
    b"%PDF": "a PDF document",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that begins with `head`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    pairs = len(head) // 2
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if odd_zeros > 0.7 * pairs and even_zeros < 0.05 * pairs:
        return "utf-16-le"
    if even_zeros > 0.7 * pairs and odd_zeros < 0.05 * pairs:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: Path, *, allow_zeros: bool = False) -> str:
    """A small text file, whole, with plain newlines."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SMALL_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    if len(raw) > MAX_SMALL_FILE_BYTES:
        raise InputError(f"{path}: larger than {MAX_SMALL_FILE_BYTES >> 20} MB")
    text = raw.decode(detect_encoding(raw), errors="replace")
    if "\0" in text and not allow_zeros:
        raise InputError(f"{path}: expected text, found binary data")
    return text.replace("\r\n", "\n").replace("\r", "\n")


class StreamedFile:
    """A file of any size, gzipped or not, read in pieces and as often as needed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.truncated = False  # the gzip stream ended early; known once it has been read
        try:
            mode = path.stat().st_mode
            if not stat.S_ISREG(mode):
                kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
                raise InputError(f"{path}: expected a file, found {kind}")
            with path.open("rb") as file:
                self.gzipped = file.read(2) == _GZIP_MARK
                file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
                tail = file.read(_TAIL_BYTES)
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from error
        # Only what was mere repetition can be packed again. Unpacking is quicker than reading.
        if self.gzipped and 2 * len(zlib.compress(tail)) < len(tail):
            deque(self.pieces(), maxlen=0)
        self.head = next(self.pieces(), b"")
        if not self.head:
            cause = "the gzip data is cut off at its start" if self.truncated else "it is empty"
            raise InputError(f"{path}: {cause}")

    def pieces(self) -> Iterator[bytes]:
        """The content, unpacked."""
        piece = b""
        try:
            with self.path.open("rb") as raw:
                file = gzip.GzipFile(fileobj=raw) if self.gzipped else raw
                # read() would lose what it had gathered when the stream ends early.
                while more := file.read1(_PIECE_BYTES - len(piece)):
                    piece += more
                    if len(piece) == _PIECE_BYTES:
                        self.check_unpacked(file.tell(), raw.tell())
                        yield piece
                        piece = b""
        except EOFError:
            self.truncated = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{self.path}: the gzip data is damaged: {error}") from error
        except OSError as error:
            raise InputError(f"{self.path}: cannot read it: {error.strerror}") from error
        if piece:
            yield piece

    def check_unpacked(self, unpacked_bytes: int, packed_bytes: int) -> None:
        """Refuses a small file that would take minutes to read."""
        if unpacked_bytes > _ANY_RATIO_BYTES + MAX_UNPACKING_RATIO * packed_bytes:
            raise InputError(
                f"{self.path}: it unpacks to more than {MAX_UNPACKING_RATIO} times its size, which "
                "no recording does; if it is one, unpack it first"
            )

    def text(self) -> Iterator[str]:
        """Runs of whole lines with plain newlines. A last line that lacks one comes alone."""
        decoder = codecs.getincrementaldecoder(self._encoding())(errors="replace")
        rest, line_number = "", 1
        for piece in self.pieces():
            text = rest + decoder.decode(piece)
            if "\0" in text:
                # A power cut leaves runs of zeros. They spoil the line that they touch, no more.
                text = _ZEROS.sub("\ufffd", text).replace("\ufffd\ufffd", "\ufffd")
            if "\r" in text:
                held = "\r" if text.endswith("\r") else ""  # its "\n" may be in the next piece
                text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n") + held
            self._refuse_long_lines(text, line_number)
            end = text.rfind("\n") + 1
            rest = text[end:]
            if end:
                line_number += text.count("\n")
                yield text[:end]
        if rest := rest.removesuffix("\x1a"):
            yield rest.replace("\r", "\n")

    def first_lines(self) -> list[str]:
        """The lines in about the first 250 kB."""
        text = ""
        for more in self.text():
            text += more
            if len(text) >= _PIECE_BYTES // 8:
                break
        if not text.strip():
            raise InputError(f"{self.path}: it is empty but for blank lines")
        return text.removesuffix("\n").split("\n")

    def _encoding(self) -> str:
        for mark, kind in _OTHER_FORMATS.items():
            if self.head.startswith(mark):
                raise InputError(f"{self.path}: this is {kind}")
        encoding = detect_encoding(self.head)
        sample = self.head[:4096].decode(encoding, errors="replace").rstrip("\0")
        if not sample and self.head in dict(_MARKS):
            raise InputError(f"{self.path}: it is empty")
        if not sample or len(_CONTROL.findall(sample)) > 1 + len(sample) // 50:
            raise InputError(f"{self.path}: binary data in no format that truckagent reads")
        return encoding

    def _refuse_long_lines(self, text: str, line_number: int) -> None:
        start = 0
        while len(text) - start > MAX_LINE_CHARS:
            end = text.rfind("\n", start, start + MAX_LINE_CHARS + 1)
            if end < 0:
                line_number += text.count("\n", 0, start)
                raise InputError(
                    f"{self.path}: line {line_number} is longer than {MAX_LINE_CHARS:,} characters"
                )
            start = end + 1
