"""From a text file's bytes to UTF-8 with plain line ends."""

import codecs
import re

from centerwise._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MIXED = "utf-8 with stray bytes in cp1252"
FORMATS = "CSV, TSV, gzip, zip, Parquet, Feather, xlsx, xls, sas7bdat, xpt, dta, sav, rds, RData"
_PIECE = 1 << 24
_MARKUP = re.compile(
    rb"\s*(<(!doctype|!--|\?xml|html|head|meta|body|style|div|table)|mime-version:)", re.IGNORECASE
)
_MARKUP_TABLE = re.compile(rb"<(\w+:)?(tr|row)[\s>]", re.IGNORECASE)


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _PIECE):
            decoder.decode(data[start : start + _PIECE], final=start + _PIECE >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def detect_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    for parity, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[parity::2].count(0) > len(head) / 4 > 10 * head[1 - parity :: 2].count(0):
            return encoding
    if _is_utf8(data):
        return "utf-8"
    # Real cp1252 text almost never forms UTF-8 sequences, so many of them mean UTF-8 with stray bytes.
    text = data[:_PIECE].decode(errors="replace")
    strays = text.count("\ufffd")
    return MIXED if len(text) - len(text.encode("ascii", "ignore")) > 2 * strays else "cp1252"


def _decode(data: bytes, encoding: str) -> str:
    if encoding != MIXED:
        return data.decode(encoding)
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode(errors="surrogateescape").translate(strays)


def _not_text(label: str) -> InputError:
    return InputError(f"{label} is not a text file or any other format that centerwise reads ({FORMATS}).")


def to_utf8(data: bytes, encoding: str, label: str) -> bytes:
    if encoding == MIXED or codecs.lookup(encoding).name != "utf-8" or not _is_utf8(data):
        try:
            data = _decode(data, encoding).encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            if b"\0" in data and not encoding.lower().startswith(("utf-16", "utf-32")):
                raise _not_text(label) from None
            raise InputError(
                f"{label}, line {line}: the bytes are not {encoding} text. If this is a text file, pass its "
                "encoding (--encoding, or cw.File(path, encoding=...))."
            ) from None
    while data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    if data.endswith((b"\x1a", b"\0")):  # end-of-file marks and padding from old exporters
        data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        raise _not_text(label)
    if _MARKUP.match(data) and _MARKUP_TABLE.search(data):
        raise InputError(
            f"{label} is a web page (HTML or XML), not a workbook or a CSV file. Open it in Excel, and save "
            "it as .xlsx or CSV."
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data
