"""Makes one table of a text file that holds several, or several downloads of one."""

import bisect
import io
import itertools
import re
from collections.abc import Iterator, Sequence

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables import sections
from jaxseg._io.text import dialect
from jaxseg._io.text.cells import Row

# A table can begin only at an empty line, a comment, or a line that opens with words and has no
# figures. Its rows of data never match, so a large file is passed over at the speed of a search.
_OPENING = re.compile(rb"\n(?=[\t;,| ]*+\n|#|[^\d\n]{0,2000}+\n)")
_LONGEST_HEADING = 2**18


def one_table(
    content: bytes, offset: int, delimiter: str, options: ReadOptions
) -> tuple[bytes, str] | None:
    """The chosen table alone and a notice, or None if the text from `offset` on has only one.

    Empty lines stand in for the tables above it, so that each line keeps its number.
    """
    if options.header == 0 or delimiter == dialect.NO_DELIMITER:
        return None
    if not _OPENING.search(content, offset):
        return None
    lines, places = [content.count(b"\n", 0, offset)], [offset]

    def starts() -> Iterator[int]:
        yield lines[0]
        for found in _OPENING.finditer(content, offset):
            lines.append(lines[-1] + content.count(b"\n", places[-1], found.end()))
            places.append(found.end())
            yield lines[-1]

    def place(line: int) -> int:
        return places[at] if (at := bisect.bisect_left(lines, line)) < len(lines) else len(content)

    def rows_at(line: int) -> list[Row]:
        stream, left = io.BytesIO(content), sections.FEWEST_ROWS
        rows: list[Row] = []
        stream.seek(start := place(line))
        for text in itertools.islice(stream, sections.REACH):
            (row,) = dialect.split([line_text := text.decode().rstrip("\n")], delimiter)
            is_comment = dialect.is_comment(line_text) or re.match("#[^,;\t]*$", line_text)
            rows.append([] if is_comment else row or [""])
            left -= sections.has_data(rows[-1])
            if not left or stream.tell() > start + _LONGEST_HEADING:
                break
        return rows

    tables = sections.sections(rows_at, starts(), content.count(b"\n") + 1, options)
    # A heading inside a quoted cell is none.
    if len(tables) < 2 or any(content.count(b'"', offset, place(t.start)) % 2 for t in tables):
        return None
    table, notice = sections.chosen(tables, options, "line")
    start = 0 if table is tables[0] else place(table.start)
    return b"\n" * (table.start if start else 0) + content[start : place(table.stop)], notice


def without_headings(content: bytes, offset: int, heading: Sequence[str], header: int) -> bytes:
    """The text, with titles and units as comments where they come again with the header."""
    if content.find(f"\n{heading[header]}\n".encode(), offset) < 0:
        return content
    body = content[offset:]
    for line in heading:
        if line != heading[header] and re.search("[A-Za-z]", line):
            body = body.replace(f"\n{line}\n".encode(), f"\n# {line}\n".encode())
    return content[:offset] + body
