"""Read text files as people save them: any BOM, UTF-16, Latin-1, any line ending, empty rows."""

import codecs
import json
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ..errors import RefusalError
from .annex import check_fetched
from .cells import rows_from
from .tables import MISSING, NUMBER

log = logging.getLogger(__name__)

MAX_BYTES = 2**26
_MOST_TITLE_LINES = 20  # above a table's header, as an export leaves them
_GUESSED = "%s is not UTF-8 and is read as Latin-1; if letters come out wrong, save it as UTF-8."
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(path: Path, level: int = logging.WARNING) -> str:
    """The text, with plain line feeds and no mark. A guessed code page is logged at `level`."""
    content = _read_bytes(path)
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.lstrip("\ufeff").rstrip("\0\x1a")
        if "\0" not in text:
            if not encoding.startswith("utf"):
                log.log(level, _GUESSED, path.name)
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise RefusalError.of(path, "it is not text in a known encoding; save it as UTF-8")


def _read_bytes(path: Path) -> bytes:
    check_fetched(path)
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise RefusalError.of(
            path, f"it cannot be read ({error.strerror}); check the path and its permissions"
        ) from None
    if len(content) > MAX_BYTES:
        raise RefusalError.of(path, "it is over the limit of 64 MiB for text; check the file")
    return content


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return [encoding]
    if b"\0" in content[:2]:  # unmarked UTF-16, whose first character is ASCII in all our formats
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252", "latin-1"]


def read_json(path: Path) -> dict[str, Any]:
    """A JSON object. A key given twice with different values is ambiguous, and refused."""

    def unambiguous(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found and found[key] != value:
                raise RefusalError.of(path, f"it gives {key!r} two different values; keep one")
            found[key] = value
        return found

    text = read_text(path, logging.INFO)  # the values that shape results are all ASCII
    if not text.strip():
        raise RefusalError.of(path, "it is empty; write a JSON object in it, or delete it")
    try:
        content = json.loads(text, strict=False, object_pairs_hook=unambiguous)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise RefusalError.of(path, f"it is not JSON ({error.msg}: {where}); mend it") from None
    except RefusalError:
        raise
    except (RecursionError, ValueError):
        raise RefusalError.of(path, "it is nested too deeply or has too long a number") from None
    if not isinstance(content, dict):
        raise RefusalError.of(path, "it does not hold a JSON object; put its content in { }")
    return content


def read_table(
    path: Path, *required: str, optional: Collection[str] = (), numbers: Collection[str] = ()
) -> list[dict[str, str]]:
    """The rows under a header, trimmed. Cells are parted by tabs, or else semicolons or commas.

    The `required` and `optional` columns are found by `column_key`, and get the names given here.
    The header is the first line that has the required ones. The cells of `numbers` must be
    numbers or n/a.
    """
    # Text that looks alike must be alike, or one site would count as two.
    lines = unicodedata.normalize("NFC", read_text(path)).replace("\xa0", " ").split("\n")
    filled = [index for index, line in enumerate(lines) if line.strip().strip("\t;,")]
    if not filled:
        return []
    body = rows_from(lines, _header_line(path, lines, filled, required))
    _, titles = next(body)
    header = _named(path, titles, [*required, *optional])
    rows = []
    for number, cells in body:
        if any(cells[len(header) :]):
            raise RefusalError.of(
                path,
                f"line {number} has more cells than the header; "
                "put the column names on the first line, parted by tabs",
            )
        if not any(cells) or cells == titles:  # joined tables repeat their header
            continue
        row = {name: cell for name, cell in zip_longest(header, cells, fillvalue="") if name}
        for name in numbers:
            if (text := row.get(name) or MISSING) != MISSING and not NUMBER.fullmatch(text):
                cure = f"write a number such as 12.5, or {MISSING}"
                raise RefusalError.of(path, f"line {number} has {text[:40]!r} as {name}; {cure}")
        rows.append(row)
    return rows


def column_key(name: str) -> str:
    """What the spellings of a column's name share, such as Participant ID and participant_id."""
    return re.sub(r"[\s_-]", "", name.casefold())


def _header_line(path: Path, lines: list[str], filled: list[int], required: Sequence[str]) -> int:
    lacking = {}
    for index in filled[: _MOST_TITLE_LINES + 1]:
        keys = set(map(column_key, next(rows_from(lines, index))[1]))
        lacking[index] = [name for name in required if column_key(name) not in keys]
        if not lacking[index]:
            return index
    names = " and no ".join(min(lacking.values(), key=len))
    raise RefusalError.of(
        path, f"it has no {names} column; name the columns in its first line, parted by tabs"
    )


def _named(path: Path, titles: list[str], known: list[str]) -> list[str]:
    """The titles, with the `known` names in place of their other spellings."""
    spellings = {column_key(name): name for name in known if name not in titles}
    header = [spellings.get(column_key(title), title) for title in titles]
    for name, count in Counter(filter(None, header)).items():
        if count > 1:
            raise RefusalError.of(path, f"it has two columns named {name!r}; rename one")
    return header
