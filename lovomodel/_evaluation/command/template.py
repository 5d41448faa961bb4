"""Text with named placeholders, such as `{heat}`, `{feed[1]}` or `{heat:.6E}`."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.command.numbers import as_real

Shapes: TypeAlias = Mapping[str, tuple[int, ...]]

# `${...}` belongs to the shell.
_BRACES = re.compile(r"(\$?)\{([^{}\r\n]{1,300})\}")
_FIELD = re.compile(r"(?P<name>.+?)(?P<indices>(?:\[[^\[\]]*\])*)(?::(?P<format>[^:]*))?")
_INTEGER = re.compile(r"\s*-?\d+\s*", re.ASCII)
# After a name and a colon, these mark a mapping of YAML or JavaScript, such as {heat: 3}.
_NO_FORMAT = re.compile(r"""["']|\s(?![\d.]*[eEfFgG]\Z)""")
# In which a name with accents may have been saved: Windows, DOS, the Mac, and East Asia.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp850", "mac-roman", "cp932", "gbk")


class Placeholder(NamedTuple):
    name: str
    indices: tuple[int, ...]
    format: str

    def words(self, values: Mapping[str, Array]) -> list[str]:
        entries = np.ravel(values[self.name][self.indices]).tolist()
        return [format(entry, self.format) if self.format else as_real(entry) for entry in entries]


class OtherBraces(NamedTuple):
    """Braces that are no placeholder: the whole of them, and the name that they begin with."""

    written: str
    name: str
    position: int


@dataclass(frozen=True)
class Template:
    """Text in pieces, with a placeholder between each two."""

    pieces: tuple[str, ...]
    placeholders: tuple[Placeholder, ...]

    def fill(self, values: Mapping[str, Array]) -> str:
        parts = [self.pieces[0]]
        for placeholder, piece in zip(self.placeholders, self.pieces[1:], strict=True):
            parts += " ".join(placeholder.words(values)), piece
        return "".join(parts)

    def words(self, values: Mapping[str, Array]) -> list[str]:
        """As arguments of a program: one, or one for each number of a lone placeholder."""
        is_lone = self.pieces == ("", "")
        return self.placeholders[0].words(values) if is_lone else [self.fill(values)]


class PlaceholderError(Exception):
    def __init__(self, fault: str, position: int) -> None:
        super().__init__(fault)
        self.position = position


def parse(text: str, shapes: Shapes) -> tuple[Template, list[OtherBraces]]:
    """The template, and the first of each kind of other braces. Raises `PlaceholderError`."""
    spellings = {spelling: name for name in shapes for spelling in _spellings(name)}
    spellings |= {name: name for name in shapes}
    pieces, placeholders, end = [], [], 0
    known: dict[str, Placeholder | OtherBraces] = {}
    for braces in _BRACES.finditer(text):
        if (found := known.get(braces[0])) is None:
            found = known[braces[0]] = _read(braces, spellings, shapes)
        if isinstance(found, Placeholder):
            pieces.append(text[end : braces.start()])
            placeholders.append(found)
            end = braces.end()
    others = [found for found in known.values() if isinstance(found, OtherBraces)]
    return Template((*pieces, text[end:]), tuple(placeholders)), others


def _spellings(name: str) -> list[str]:
    if name.isascii():
        return []
    found = [unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)]
    for page in _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            found.append(found[0].encode(page).decode(errors="surrogateescape"))
    return found


def _read(
    braces: re.Match[str], spellings: Mapping[str, str], shapes: Shapes
) -> Placeholder | OtherBraces:
    written, dollar, inside = braces[0], braces[1], braces[2]
    field = _FIELD.fullmatch(inside)
    assert field is not None
    name, indices, spec = field["name"], field["indices"], field["format"] or ""
    if inside in spellings:  # a name may hold brackets or a colon itself
        name, indices, spec = inside, "", ""
    if dollar or name not in spellings or _NO_FORMAT.search(spec):
        return OtherBraces(written, name, braces.start())
    name = spellings[name]
    try:
        _check_format(spec)
        return Placeholder(name, _index(indices, name, shapes[name]), spec)
    except ValueError as error:
        raise PlaceholderError(f"{written!r}: {error}", braces.start()) from None


def _index(indices: str, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    words = re.split(r"\]\[|,", indices[1:-1]) if indices else []
    if words and not shape:
        raise ValueError(f"{name!r} is a scalar, so it takes no index")
    if not all(map(_INTEGER.fullmatch, words)):
        raise ValueError("an index is a whole number, or several with commas between them")
    index = tuple(map(int, words))
    if len(index) > len(shape) or any(not -n <= i < n for i, n in zip(index, shape, strict=False)):
        raise ValueError(
            f"{name!r} has shape {shape} and indices count from 0, so its last entry is "
            f"{[n - 1 for n in shape]}"
        )
    return index


def _check_format(spec: str) -> None:
    if re.search(r"\d{4}", spec.lstrip("0")):
        raise ValueError("a width or precision has at most three digits")
    try:
        format(1.0, spec)
    except ValueError:
        raise ValueError(
            f"{spec!r} is no format of a real number; write one as Python does, such as .6E, "
            "10.4f, or .0f for a whole number"
        ) from None
