"""Splits the lines of a text table into cells: by which delimiter, and under which names."""

import csv
import re
from collections.abc import Sequence

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables.across import find_across
from jaxseg._io.text.cells import DATA, Kind, Row, is_bound, is_marked, kind_of

SPACES = " "
# The delimiter of a lone column: a character that no table holds.
NO_DELIMITER = "\x1f"
_DELIMITERS = "\t;,|"
_BY_NAME = {"tab": "\t", "\\t": "\t", "space": SPACES, "none": NO_DELIMITER}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*')


def is_comment(line: str) -> bool:
    """Whether a line among the data is a comment. "#N/A" and "#12" are cells there."""
    if re.match(r"# +[,;|]", line):
        # The name of a column of row numbers.
        return False
    return line.startswith(("# ", "##", "```")) or line.rstrip() == "#"


def split(lines: Sequence[str], delimiter: str) -> list[Row]:
    """A row for each line. A cell that spans lines is in the row of its first."""
    if delimiter == SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    rows: list[Row] = []
    # A line that starts no row is inside a quoted cell, and so is no comment.
    reader = csv.reader(
        (
            "\n" if at == len(rows) and is_comment(line) else line + "\n"
            for at, line in enumerate(lines)
        ),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    for cells in reader:
        rows.append([cell.strip() for cell in cells])
        rows += [[]] * (reader.line_num - len(rows))
    return rows


def find_delimiter(lines: Sequence[str], options: ReadOptions, first_number: int) -> str:
    if options.delimiter is not None:
        delimiter = _BY_NAME.get(options.delimiter, options.delimiter)
        if len(delimiter.encode()) != 1 or delimiter in '"\r\n':
            raise ValueError("--delimiter takes one ASCII character, or tab, space or none")
        return delimiter
    text = "".join(lines)
    candidates = [*(each for each in _DELIMITERS + SPACES if each in text), NO_DELIMITER]
    tables = {each: split(lines, each) for each in candidates}
    # Flags after the values, and commas in the keys, would mislead the count below.
    for each in candidates:
        if each in _DELIMITERS and find_across(tables[each], options):
            return each
    data = {
        each: [at for at, row in enumerate(rows) if _is_data(row, each)]
        for each, rows in tables.items()
    }
    most = max(map(len, data.values()))
    if not most:
        return next((each for each in _DELIMITERS if each in text), NO_DELIMITER)
    viable = [each for each in candidates if len(data[each]) > most / 2]
    # Spaces would cut "Jan 2019,10" into a word and a number with a decimal comma.
    if any(_has_spaced_dates(tables[each], data[each]) for each in viable if each in _DELIMITERS):
        viable = [each for each in viable if each != SPACES]
    # A header that splits as the data does is the best evidence.
    headed = [
        each for each in viable if each != NO_DELIMITER and _is_headed(tables[each], data[each])
    ]
    if set(headed) <= {SPACES}:
        below_metadata = [
            each for each in viable if each in _DELIMITERS and _has_names(tables[each], data[each])
        ]
        headed = below_metadata or headed
    if headed:
        return max(headed, key=lambda each: _merit(tables[each], data[each], each))
    best = viable[0]
    if best in (",", SPACES) and NO_DELIMITER in viable:
        at = data[best][0]
        above = [row for row in tables[best][: data[NO_DELIMITER][0]] if any(row)]
        if options.decimal is not None:
            return NO_DELIMITER
        if above:
            raise ValueError(
                f"line {first_number + at} has {lines[at]!r:.40}, which could be one number or "
                "several; give its --decimal mark for one, or the --delimiter for several"
            )
    return best


def _is_data(row: Row, delimiter: str) -> bool:
    if (len(row) > 1) == (delimiter == NO_DELIMITER):
        return False
    if delimiter == SPACES and len(row) == 2 and is_marked(" ".join(row)):
        return False
    kinds = [kind_of(cell) for cell in row]
    if delimiter == SPACES and 2 * kinds.count(Kind.TEXT) - 2 * sum(map(is_marked, row)) > len(row):
        return False
    return any(kind in DATA for kind in kinds) or (len(row) == 1 and is_marked(row[0]))


def _has_spaced_dates(rows: Sequence[Row], data: Sequence[int]) -> bool:
    dated = sum(" " in rows[at][0] and kind_of(rows[at][0]) is Kind.DATE for at in data)
    return dated > len(data) / 2


def _is_headed(rows: Sequence[Row], data: Sequence[int]) -> bool:
    width = len(rows[data[len(data) // 2]])
    return any(
        len(row) == width and (kind_of(row[0]) not in DATA or is_bound(row[0])) and any(row)
        for row in rows[: data[0] + 1]
    )


def _has_names(rows: Sequence[Row], data: Sequence[int]) -> bool:
    """Whether a row of names lies anywhere above the middle of the data, as below metadata."""
    middle = data[len(data) // 2]
    width = len(rows[middle]) - (not rows[middle][-1] and len(rows[middle]) > 2)
    return any(
        width <= len(row)
        and all(kind_of(cell) is Kind.TEXT for cell in row[1:width])
        and (
            len(row) in (width, len(rows[middle]))
            or (at + 1 in data and len(rows[at + 1]) == len(row))
        )
        for at, row in enumerate(rows[:middle])
    )


def _merit(rows: Sequence[Row], data: Sequence[int], delimiter: str) -> tuple[bool, int]:
    """How well a delimiter splits the data: a wrong one leaves numbers and dates joined up."""
    return delimiter != SPACES, sum(kind_of(cell) in DATA for at in data for cell in rows[at])


def hinted_delimiter(first_line: str) -> str | None:
    """The delimiter in a first line such as "sep=;", which Excel reads as an instruction."""
    hint = _EXCEL_HINT.fullmatch(first_line)
    return hint[1] if hint else None


def commented_names(
    comments: Sequence[str], line: str, delimiter: str, wanted: Sequence[str]
) -> Row | None:
    """Names from the last comments above the first `line` of data, if they fit its cells."""
    width = len(split([line], delimiter)[0])
    # The last may be the units, below the names that the user knows.
    last = sorted(comments[-2:], key=lambda text: not set(wanted).isdisjoint(text.split()))
    for comment in reversed(last if width > 1 else []):
        names = split([comment.lstrip("# ")], delimiter)[0]
        if not all(kind_of(name) is Kind.TEXT for name in names) or len(set(names)) < len(names):
            continue
        if len(names) == width:
            return names
        if delimiter == SPACES and (aligned := _aligned(" " + comment[1:], line)):
            return aligned
    return None


def _aligned(comment: str, line: str) -> Row | None:
    """Each word as the name of the cell that it stands over, if every word has one to itself."""
    cells = list(re.finditer(r"\S+", line))
    names = [str(column + 1) for column in range(len(cells))]
    words = list(re.finditer(r"\S+", comment))
    if not len(cells) / 2 <= len(words) <= len(cells) <= 100:
        return None
    for word in words:
        under = [
            column
            for column, cell in enumerate(cells)
            if cell.start() < word.end() and word.start() < cell.end()
        ]
        if len(under) != 1 or not names[under[0]].isdigit():
            return None
        names[under[0]] = word[0]
    return names


def with_year_and_month(names: list[str], rows: Sequence[Row]) -> list[str]:
    """Name the first two columns, if they have no names and count off the months."""
    pairs = [row[:2] for row in rows[:24] if len(row) > 2]
    if names[:2] != ["1", "2"] or {"year", "month"} & set(names) or len(pairs) < 3:
        return names
    if not all(re.fullmatch(r"\d{4} (0?[1-9]|1[0-2])", " ".join(pair)) for pair in pairs):
        return names
    months = [12 * int(year) + int(month) for year, month in pairs]
    is_monthly = months == list(range(months[0], months[0] + len(months)))
    return ["year", "month", *names[2:]] if is_monthly else names
