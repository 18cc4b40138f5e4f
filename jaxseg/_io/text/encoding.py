"""Brings text in any encoding to UTF-8 with plain line ends, and turns binary files away."""

import codecs
import itertools
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_FOREIGN_WORD = re.compile(rb"[A-Za-z ]{0,40}[\x80-\xff][^\n,;\t]{0,200}")
_WESTERN = "cp1252"
# The code pages of spreadsheets. The detector would mistake short text for rarer ones.
_CODE_PAGES = [_WESTERN, "cp1251", "cp1250", "cp932", "gb18030", "cp949", "big5", "cp1253"]
_CODE_PAGES += ["cp1254", "cp1255", "cp1256", "cp1257", "euc_jp", "koi8_r", "mac_roman"]


def evident_encoding(head: bytes, stated: str | None) -> str | None:
    """The encoding that the user or the first bytes give. Refuses a file that is not text."""
    if stated is not None:
        try:
            "a".encode(stated)
        except (LookupError, UnicodeError) as error:
            raise ValueError(f"--encoding {stated} is not known; try one like cp1252") from error
        return stated
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # In UTF-16 the digits of a table make nearly every second byte zero.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 100:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even + odd + len(_CONTROL.findall(head)) > len(head) / 50:
        raise ValueError("the file is binary, not a table; save it as CSV, Excel or Parquet")
    return None


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, and a notice if its encoding had to be guessed."""
    notices = []
    if encoding not in (None, "utf-8") or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding is not None:
                raise ValueError(f"the file is not {encoding} text; give its --encoding") from error
            text, encoding = _as_code_page(content)
            notices.append(f"Took the text for {encoding}; if names look wrong, give --encoding.")
        content = text.lstrip("\N{BYTE ORDER MARK}").encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # pandas would end a field at a zero byte, and so read 12\x0034 as 12.
    if (zero := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, zero) + 1
        raise ValueError(f"line {line} holds binary data; mend it, or give the --encoding")
    return content.removesuffix(b"\x1a"), notices


def _as_code_page(content: bytes) -> tuple[str, str]:
    from charset_normalizer import from_bytes

    # Digits say nothing of a language, and would drown the few words.
    lines = (line for line in content[: 2**20].splitlines() if not line.isascii())
    words = _FOREIGN_WORD.findall(b"\n".join(itertools.islice(lines, 200)))
    matches = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES)
    likely = [name for match in matches for name in match.could_be_from_charset]
    # A few accents among ASCII letters fit many code pages equally, and this one is commonest.
    if not any(re.search(rb"[\x80-\xff]{3}", word) for word in words):
        likely.insert(0, _WESTERN)
    for encoding in [*likely, _WESTERN]:
        try:
            return content.decode(encoding), encoding
        except UnicodeError:
            continue
    raise ValueError("the file is binary, or in a rare encoding; give its --encoding")
