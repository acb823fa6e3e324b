"""From bytes to text: byte-order marks, UTF-16, UTF-8 and legacy code pages."""

import codecs
import logging
import re

from rlamech.core.errors import InputError

_MARKS = (  # UTF-32 first, since its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]
_SAMPLE_BYTES = 20_000


def decode_text(data: bytes, name: str) -> str:
    """Decode a file, and drop its byte-order mark. A guessed code page is logged."""
    encoding = marked_encoding(data) or "utf-8"
    if encoding == "utf-8" and not data.startswith(codecs.BOM_UTF8):
        try:
            data.decode()
        except UnicodeDecodeError:
            encoding = guess_code_page(data)
            logging.getLogger("rlamech").info("%s: not UTF-8, so read as %s", name, encoding)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        raise InputError(f"{name} is truncated, or is not {encoding} text: {error}") from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.lstrip("\ufeff")


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = start[:_SAMPLE_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def guess_code_page(data: bytes) -> str:
    """Guess the code page of text that is not UTF-8. Digits read the same in all of them."""
    lines = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(lines)[:_SAMPLE_BYTES]
    # Western text has its accents one or two at a time; other scripts come in runs.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    is_western = sum(map(len, runs)) < 1.5 * len(runs)
    if is_western and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
