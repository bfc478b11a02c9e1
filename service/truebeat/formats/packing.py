"""From the bytes that were sent to the content: decompression and text encodings."""

import codecs
import io
import re
import zipfile
import zlib

from truebeat.formats.recording import FormatError, NotARide

MAX_BYTES = 128 << 20  # a 24-hour TCX, the wordiest format, is about 80 MB
# Ride files shrink up to about 60 times, and bombs 1,000 times. Small files may do as they like.
_MAX_RATIO = 200
_SMALL = 4 << 20  # bytes
_MAX_LAYERS = 3  # a .fit.gz that a browser gzipped again, inside a zip
_PIECE = 4096  # bytes decompressed at a time, which is all that damage can cost
GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_MARKS = (  # UTF-32 comes first, since its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SNIFF = 1024  # bytes or characters that show what kind of text this is


def unpack(data: bytes) -> tuple[bytes, list[str]]:
    """The file inside any gzip or zip wrapping, and warnings about the wrapping."""
    if len(data) > MAX_BYTES:
        raise FormatError(f"the file is larger than {MAX_BYTES >> 20} MB", too_large=True)
    limit = min(MAX_BYTES, max(_SMALL, _MAX_RATIO * len(data)))
    warnings: list[str] = []
    layers = 0
    while data.startswith((GZIP, _ZIP)):
        if (layers := layers + 1) > _MAX_LAYERS:
            raise FormatError(f"the file is compressed more than {_MAX_LAYERS} times over")
        data = _gunzip(data, limit, warnings) if data.startswith(GZIP) else _unzip(data, limit)
        if len(data) > limit:
            raise FormatError(
                f"the file unpacks to more than {limit >> 20} MB; the limit is "
                f"{MAX_BYTES >> 20} MB, or {_MAX_RATIO} times its compressed size",
                too_large=True,
            )
    return data, warnings


def _gunzip(data: bytes, limit: int, warnings: list[str]) -> bytes:
    """Stops soon after `limit`. Unlike the gzip module, keeps what came before any damage."""
    out = bytearray()
    at = 0
    while data.startswith(GZIP, at):
        member = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
        try:
            while not member.eof and at < len(data):
                piece = data[at : at + _PIECE]
                out += member.decompress(piece)
                at += len(piece) - len(member.unused_data)
                if len(out) > limit:
                    return bytes(out)
        except zlib.error:
            pass
        if not member.eof:
            if not out:
                raise FormatError("the gzip file is damaged from its start")
            warnings.append("the gzip file is damaged or cut short; read as far as it goes")
            break
    return bytes(out)


def _unzip(data: bytes, limit: int) -> bytes:
    """Garmin Connect hands out an original file as a zip of that one file."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            if {"[Content_Types].xml", "mimetype"} & set(names):
                raise NotARide("this is a spreadsheet or a document; save it as CSV")
            files = [name for name in names if not name.endswith("/")]
            if len(files) != 1:
                raise FormatError(f"expected one ride file in the zip, found {len(files)}")
            # zipfile bounds the output of a read for these two methods only.
            method = archive.getinfo(files[0]).compress_type
            if method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise FormatError("the zip file uses a rare kind of compression; unzip it first")
            with archive.open(files[0]) as member:
                return member.read(limit + 1)
    except FormatError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise FormatError("the zip file is damaged or encrypted") from error


def decode(data: bytes) -> str:
    """Text with `\\n` line ends.

    A legacy code page is read as Windows-1252. That is safe for the others too: numbers, times
    and the column names that matter are ASCII.
    """
    if data[257:262] == b"ustar":  # Google offers its export so
        raise NotARide("this is a tar archive; unpack it, and give the folder or a file from it")
    text = data.decode(encoding_of(data), errors="replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")  # DOS's end mark, or a crash's padding
    if len(_CONTROL.findall(text, 0, _SNIFF)) > min(len(text), _SNIFF) / 20:
        raise NotARide("expected a FIT, TCX, GPX, CSV or JSON file, got other binary data")
    text = text.replace("\0", "")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFF]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if data.startswith(codecs.BOM_UTF8) or data.isascii():
        return "utf-8"
    try:
        codecs.utf_8_decode(data, "strict", False)  # not final: the file may end mid-character
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
