"""From text in any encoding to UTF-8."""

import codecs
import re
import unicodedata

from mgarch_sim.common.errors import DataError
from mgarch_sim.common.messages import template
from mgarch_sim.reading import vocabulary
from mgarch_sim.reading.options import ReadLog

# Byte order marks. UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_LATIN = (_WESTERN, "cp1250", "cp1254")
_OTHER_SCRIPTS = ("gb18030", "cp932", "cp949", "cp950", "euc_jp", "cp1251")
_SAMPLE_BYTES, _SAMPLE_WORDS = 2**16, 500
_ASCII = bytes(range(128))


def to_utf8(content: bytes, encoding: str | None, log: ReadLog) -> tuple[bytes, str]:
    """The text with plain spaces and line ends, and the name of its encoding."""
    known = encoding or _marked_encoding(content)
    log.inferred["encoding"] = None
    if known or not content.isascii():
        try:
            text = content.decode(known or "utf-8")
        except UnicodeError:
            if known:
                raise DataError(
                    f"The file is not valid {known} text. "
                    + template("Name its encoding, as in {encoding}.", encoding=_WESTERN)
                ) from None
            known = log.inferred["encoding"] = _guess_code_page(content, log)
            text = content.decode(known, errors="replace")
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\xa0", " ")
        content = text.encode(errors="replace")
    if b"\0" in content:
        raise DataError(
            "This is not a text, Excel, Parquet, Stata, R or MATLAB file. Export the data as CSV."
        )
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a"), (known or "utf-8").upper()


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 leave every other byte zero.
    even, odd = content[0:2000:2], content[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _guess_code_page(content: bytes, log: ReadLog) -> str:
    """Prefer the code page that yields known headings; tables have too little text to detect it."""
    start = content.index(content.translate(None, _ASCII)[:1])
    start = max(content.rfind(b"\n", 0, start) + 1, start - 200)
    words = re.findall(rb"[\x40-\xff]+", content[start : start + _SAMPLE_BYTES])
    words = [word for word in dict.fromkeys(words) if not word.isascii()][:_SAMPLE_WORDS]
    sample = b" ".join(words)

    def count_known(encoding: str) -> int:
        texts = re.split(r"[ |]", sample.decode(encoding, errors="replace"))
        return sum(vocabulary.is_known(text) for text in texts if _is_foreign_word(text))

    best = max((*_LATIN, *_OTHER_SCRIPTS), key=count_known)
    if best in _OTHER_SCRIPTS:
        return best
    foreign = len(sample.translate(None, _ASCII))
    # Use the detector only for largely non-ASCII words: it misjudges Latin text with few accents.
    if not count_known(best) and foreign >= max(4, 0.4 * sum(map(len, words))):
        from charset_normalizer import from_bytes

        found = from_bytes(sample, cp_isolation=list(_OTHER_SCRIPTS), threshold=0.5).best()
        best = best if found is None else found.encoding
    example = words[0].decode(best, errors="replace")[:20]
    log.warnings.append(
        f"The file is not UTF-8, and was read as {best}, which gives {example!r}. "
        + template(
            "If names look wrong, give the code page, as in {encoding:cp1250} or {encoding:gbk}."
        )
    )
    return best


def _is_foreign_word(text: str) -> bool:
    return "\ufffd" not in text and any(
        not letter.isascii() and letter.isalpha() for letter in text
    )
