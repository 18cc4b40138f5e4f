"""Mends the rows of a table that is split by spaces, where a blank or a remark shifts the cells."""

import itertools
import re
from collections.abc import Sequence

from jaxseg._io.text.cells import Kind, is_marked, kind_of
from jaxseg._io.text.dialect import is_comment

# A remark that is known as one even in a row that a gap has left with the right number of words.
_PROVISIONAL = "provisional"


def is_provisional(content: bytes) -> bool:
    """Whether any of the last rows are called provisional."""
    return _PROVISIONAL.encode() in content[-(2**16) :].lower()


def without_remarks(content: bytes, offset: int, width: int) -> tuple[bytes, list[str]]:
    """The rows from `offset` without any words after their `width` values, and those words."""
    lines = content[offset:].decode().split("\n")
    splits = [_remark(line, width) for line in lines]
    known = {remark.lower() for count, _, remark in splits if count == width} | {_PROVISIONAL}
    remarks = []
    for at, (count, end, remark) in enumerate(splits):
        if remark and (count == width or (count < width and remark.lower() in known)):
            lines[at] = lines[at][:end]
            remarks.append(remark)
    return content[:offset] + "\n".join(lines).encode(), remarks


def _remark(line: str, width: int) -> tuple[int, int, str]:
    """The number of cells before a row's closing words, where those cells end, and the words."""
    words: Sequence[re.Match[str]] = [] if is_comment(line) else list(re.finditer(r"\S+", line))
    for count, (before, word) in enumerate(itertools.pairwise(words), 1):
        if _is_text(word[0]) and not _is_text(before[0]) and re.match(r"\(?[^\W\d]", word[0]):
            rest = line[word.start() :].strip()
            # Words before more values are a cell, such as the name of a station.
            if count >= width or all(_is_text(each[0]) for each in words[count:]):
                return count, before.end(), rest
    return 0, len(line), ""


def _is_text(word: str) -> bool:
    return kind_of(word) is Kind.TEXT and not is_marked(word)


def spaced_out(content: bytes, offset: int, header: str) -> bytes:
    """The rows from `offset`, with a word for each name where they are aligned under the names.

    Programs that print in fixed widths leave a gap blank, or fill it with stars that touch.
    """
    edges = [0, *(word.end() for word in re.finditer(r"\S+", header))]
    lines = content[offset:].decode().split("\n")
    for at, line in enumerate(lines):
        if (
            line.strip()
            and len(line.split()) < len(edges) - 1
            and not line[edges[-1] + 1 :].strip()
        ):
            cells = [line[start:stop] for start, stop in itertools.pairwise(edges)]
            is_cut = any(
                re.fullmatch(r"[^\s*]{2}", line[edge - 1 : edge + 1]) for edge in edges[1:]
            )
            is_aligned = all(
                len(cell.split()) < 2 and cell[-1:] != " " for cell in cells if cell.strip()
            )
            if is_aligned and not is_cut and not line[edges[-1] :].strip():
                lines[at] = " ".join(cell.strip() or "NA" for cell in cells)
            elif at < len(lines) - 1:
                lines[at] = _nearly_aligned(line, edges[1:])
    return content[:offset] + "\n".join(lines).encode()


def _nearly_aligned(line: str, edges: Sequence[int]) -> str:
    """The line with its gaps filled, if each word ends under a name or a mark's width from one."""
    words = list(re.finditer(r"\S+", line))
    under = [[word[0] for word in words if abs(word.end() - edge) < 2] for edge in edges]
    if [each for cells in under for each in cells] != line.split() or max(map(len, under)) > 1:
        return line
    return " ".join(cells[0] if cells else "NA" for cells in under)
