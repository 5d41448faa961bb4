"""The files and arguments of a program, as templates that fit a component's variables."""

import functools
import hashlib
import re
import stat
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._caps import LARGEST_TEXT, MIB
from lovomodel._evaluation.command.misspelling import fault_of
from lovomodel._evaluation.command.template import (
    OtherBraces,
    PlaceholderError,
    Shapes,
    Template,
    parse,
)
from lovomodel._problem.program_files import Formats, TemplateFile, stamp_of
from lovomodel._text import encoding_of


class _File(NamedTuple):
    source: TemplateFile
    template: Template
    codec: str
    mode: int


class _Parsed(NamedTuple):
    place: str
    text: str
    template: Template
    others: list[OtherBraces]


@dataclass(frozen=True, eq=False)
class Deck:
    """The parsed templates. A worker thus needs no file, and a run sees no later edit.

    Attributes:
        lacking: For each variable with an entry that no placeholder gives, which those are.
        formats: By variable and format, the entries that are written in that format.
    """

    files: tuple[_File, ...]
    arguments: tuple[Template, ...]
    lacking: Mapping[str, NDArray[np.bool_]]
    formats: Formats

    @property
    def sources(self) -> tuple[TemplateFile, ...]:
        return tuple(file.source for file in self.files)

    @property
    def has_placeholders(self) -> bool:
        templates = (*(file.template for file in self.files), *self.arguments)
        return any(template.placeholders for template in templates)

    def write(self, scratch: Path, values: Mapping[str, Array]) -> None:
        for source, template, codec, mode in self.files:
            path = scratch / source.target
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)  # a copy from `files`, which may be read-only
            path.write_bytes(template.fill(values).encode(codec, _errors(codec)))
            path.chmod(mode | stat.S_IWUSR)  # a script stays executable

    def words(self, values: Mapping[str, Array]) -> list[str]:
        return [word for argument in self.arguments for word in argument.words(values)]


def read_deck(
    templates: Mapping[str, Path], words: Sequence[str], shapes: Shapes, withheld: Collection[str]
) -> Deck:
    """Raises `ValueError` for a template that cannot be read, or a placeholder that is wrong."""
    files, parsed = [], []
    for target, path in templates.items():
        check_source(path)
        try:
            stamp, data, mode = stamp_of(path), path.read_bytes(), stat.S_IMODE(path.stat().st_mode)
        except OSError as error:
            raise ValueError(f"templates: {error}") from None
        text, codec, digest = _decode(data)
        parsed.append(_parse(f"the template {path.name!r}", text, shapes))
        source = TemplateFile(target, path, stamp, digest)
        files.append(_File(source, parsed[-1].template, codec, mode))
    parsed += [_parse("argv", word, shapes) for word in words]
    formats = _formats((item.template for item in parsed), shapes)
    lacking = _lacking(formats, shapes)
    for item in parsed:
        for braces in item.others:
            texts = (each.text for each in parsed)
            if fault := fault_of(braces, texts, shapes, lacking, withheld):
                raise ValueError(f"{_located(item.place, item.text, braces.position)}: {fault}")
    if any("{point}" in word for word in words) and "point" not in shapes:
        raise ValueError("argv: with templates there is no '{point}'; name the file or a variable")
    arguments = tuple(item.template for item in parsed[len(files) :])
    return Deck(tuple(files), arguments, lacking, formats)


def check_source(path: Path) -> None:
    try:
        size = path.stat().st_size if path.is_file() else None
    except OSError:  # such as a name that is too long
        size = None
    if size is None:
        raise ValueError(
            f"templates: there is no file {str(path)!r:.200}. Each key is a name in the scratch "
            "folder, and its value the path of the template"
        )
    if size > LARGEST_TEXT:
        raise ValueError(
            f"templates: {path.name!r} is above the limit of {LARGEST_TEXT // MIB} MiB; move what "
            "never changes to a file of its own, and list that in files"
        )


def _decode(data: bytes) -> tuple[str, str, str]:
    """Text that encodes to the same bytes again, its codec, and a digest that ignores line ends."""
    codec = encoding_of(data).codec
    try:
        text = data.decode(codec, _errors(codec))
    except UnicodeDecodeError:  # it only began like UTF-16
        text = data.decode(codec := "utf-8", _errors(codec))
    plain = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\n")
    return text, codec, hashlib.sha256(plain.encode(errors="surrogatepass")).hexdigest()[:16]


def _errors(codec: str) -> str:
    return "surrogateescape" if codec == "utf-8" else "surrogatepass"


def _parse(place: str, text: str, shapes: Shapes) -> _Parsed:
    if "{" not in text:
        return _Parsed(place, text, Template((text,), ()), [])
    try:
        return _Parsed(place, text, *_shared_parse(text, tuple(shapes.items())))
    except PlaceholderError as error:
        raise ValueError(f"{_located(place, text, error.position)}: {error}") from None


# Components often share one deck, and differ in their `args`.
@functools.lru_cache(maxsize=4)
def _shared_parse(
    text: str, shapes: tuple[tuple[str, tuple[int, ...]], ...]
) -> tuple[Template, list[OtherBraces]]:
    return parse(text, dict(shapes))


def _located(place: str, text: str, position: int) -> str:
    line = len(re.findall(r"\r\n?|\n", text[:position])) + 1
    return place if place == "argv" else f"line {line} of {place}"


def _lacking(formats: Formats, shapes: Shapes) -> dict[str, NDArray[np.bool_]]:
    masks = {name: np.ones(shape, dtype=bool) for name, shape in shapes.items()}
    for name, by_format in formats.items():
        for is_written in by_format.values():
            masks[name] &= ~is_written
    return {name: mask for name, mask in masks.items() if mask.any()}


def _formats(templates: Iterable[Template], shapes: Shapes) -> Formats:
    formats: dict[str, dict[str, NDArray[np.bool_]]] = {}
    for template in templates:
        for name, index, spec in template.placeholders:
            if spec not in (masks := formats.setdefault(name, {})):
                masks[spec] = np.zeros(shapes[name], dtype=bool)
            masks[spec][index] = True
    return formats
