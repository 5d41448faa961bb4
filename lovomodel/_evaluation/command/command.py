"""An external program as a black box."""

import functools
import os
import re
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    SerializerFunctionWrapHandler,
    WithJsonSchema,
    field_validator,
    model_serializer,
    model_validator,
)

from lovomodel._declaration import Declaration, expand_home
from lovomodel._dumping import without_unused
from lovomodel._errors import UsageError
from lovomodel._evaluation.command.deck import Deck, check_source, read_deck
from lovomodel._evaluation.command.launch import POINT, Launcher
from lovomodel._evaluation.command.output import ResultLayout
from lovomodel._evaluation.command.template import Shapes
from lovomodel._problem.arguments import Arguments
from lovomodel._problem.black_box import Kind
from lovomodel._problem.program_files import KeepFolders


def _read_words(value: Any) -> tuple[str, ...]:
    words = [value] if isinstance(value, str | os.PathLike) else value
    if not isinstance(words, list | tuple | np.ndarray):
        raise ValueError(f"expected a list of strings, got {value!r:.60}")
    for word in words:
        is_word = isinstance(word, str | os.PathLike | int | float | np.number)
        if isinstance(word, bool) or not is_word or "\0" in str(word):
            raise ValueError(f"expected strings, paths or numbers, got {word!r:.60}")
    return tuple(os.fspath(word) if isinstance(word, os.PathLike) else str(word) for word in words)


_Words: TypeAlias = Annotated[
    Sequence[str | os.PathLike[str] | float] | NDArray[np.str_],
    PlainValidator(_read_words),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": ["string", "number"]}}),
]


def _read_templates(value: Any) -> dict[str, str]:
    paths = [*value, *value.values()] if isinstance(value, Mapping) else [None]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise ValueError(
            "expected the name of each file to write, with the path of its template, as in "
            f'{{"deck.in": "deck.tmpl"}}; got {value!r:.60}'
        )
    templates = {os.fspath(target): os.fspath(source) for target, source in value.items()}
    for target in templates:
        # Read as on Windows too, so that a problem file means the same everywhere.
        parts = PureWindowsPath(target)
        is_outside = parts.anchor or ".." in parts.parts or target.startswith(("~/", "~\\"))
        if is_outside or not parts.name or target.endswith(("/", "\\")) or "\0" in target:
            raise ValueError(
                f"{target!r} must name a file inside the scratch folder, as each call has its own"
            )
    files = [Path(target) for target in templates]
    folders = {folder for file in files for folder in file.parents}
    if len(set(files) - folders) < len(files):
        raise ValueError(f"two of {list(templates)} are the same file, or a file and its folder")
    return templates


_Templates: TypeAlias = Annotated[
    Mapping[str, str | os.PathLike[str]],
    PlainValidator(_read_templates),
    WithJsonSchema({"type": "object", "additionalProperties": {"type": "string"}}),
]


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return pattern


_Pattern: TypeAlias = Annotated[str, AfterValidator(_compiles)]


class Command(Declaration):
    """A callable that runs an external program, usable as the `function` of any component.

    Each call runs in a scratch folder of its own, without a shell. The defaults are NOMAD's
    convention: the last argument names a file of coordinates, and the values are on standard
    output. The result is the numbers that end the output; log lines may come before it.

    Attributes:
        argv: The program and its arguments. A component's `args` follow them, then the point,
            unless an argument holds `{point}` to mark its place.
        timeout: Seconds after which the program and its children are ended, and the call fails.
        pass_by: How the coordinates reach the program, at full precision: on one line of a
            `"file"`, on one line of `"stdin"`, as one of the `"arguments"` each, or by
            `"template"`, in placeholders such as `{heat}`, `{plan[0][2]}` or `{heat:.6E}`.
        templates: Files to write into the scratch folder, each with the path of its template.
            It implies `pass_by="template"`, which fills `argv` and `args` too.
        input_file: The name of the file of coordinates in the scratch folder.
        output_file: A file in the scratch folder to read in place of standard output.
        pattern: A regular expression. The groups of its last match hold the result.
        lines: The result is the last so many lines that are not blank.
        outputs: For a component with an `objective`, a pattern for each named output. One that
            is neither the objective nor limited may be text.
        files: Files and folders to copy into the scratch folder.
        env: Environment variables to add.
        folder: Where relative paths start; by default the current folder at declaration.
            An argument that names a file there is passed as an absolute path, unless the scratch
            folder has a file of that name.
        keep_folders: Keep the scratch folders of the `"failed"` calls, or of `"all"`. Each is named
            `lovomodel-` and its time, and holds the command and its output as `lovomodel-*.txt`.
    """

    argv: _Words
    timeout: float | None = Field(default=None, gt=0)
    pass_by: Literal["file", "stdin", "arguments", "template"] = "file"
    templates: _Templates = Field(default_factory=dict)
    input_file: str = "point.txt"
    output_file: str | None = None
    pattern: _Pattern | None = None
    lines: int | None = Field(default=None, ge=1)
    outputs: Mapping[str, _Pattern] = Field(default_factory=dict)
    files: _Words = ()
    env: Mapping[str, str] = Field(default_factory=dict)
    folder: str | os.PathLike[str] = Field(default_factory=os.getcwd)
    keep_folders: KeepFolders | None = None

    @field_validator("input_file", "output_file")
    @classmethod
    def _stays_in_scratch(cls, name: str | None) -> str | None:
        if name is not None and (Path(name).anchor or ".." in Path(name).parts or not name):
            raise ValueError("give a name inside the scratch folder, as each call has its own")
        return name

    @model_serializer(mode="wrap")
    def _dump(self, handler: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        return without_unused(handler(self), "outputs")  # a return type would replace the schema

    @model_validator(mode="after")
    def _check(self) -> Self:
        object.__setattr__(self, "folder", str(Path(self.folder).absolute()))
        words = _read_words(self.argv)
        if not words or not words[0]:
            raise ValueError("argv is empty; it must begin with the program")
        if " " in words[0] and len(words) == 1 and not self._launcher().is_found():
            raise ValueError(f"argv: no shell splits {words[0]!r}; write {words[0].split()}")
        if self.pattern is not None and self.lines is not None:
            raise ValueError("give pattern or lines, not both")
        if self.outputs and (self.pattern is not None or self.lines is not None):
            raise ValueError(
                "outputs has a pattern for each output, so leave out pattern and lines"
            )
        self._check_templates()
        marked = [word for word in words if POINT in word]
        if marked and self.pass_by == "stdin":
            raise ValueError(f"argv holds {POINT}, but the point is passed by stdin")
        if self.pass_by == "arguments" and set(marked) - {POINT}:
            raise ValueError(f"argv: {POINT} becomes several arguments, so write it alone")
        return self

    def _check_templates(self) -> None:
        if not self.templates:
            return
        if self.pass_by != "template" and "pass_by" in self.model_fields_set:
            raise ValueError(
                f"templates imply pass_by='template', not {self.pass_by!r}; leave pass_by out. "
                'For a deck on standard input, write argv=["sh", "-c", "program < deck.in"]'
            )
        object.__setattr__(self, "pass_by", "template")
        for source in self._sources().values():
            check_source(source)

    def __hash__(self) -> int:
        return hash(_read_words(self.argv))

    def __call__(self, /, *arguments: Any, **variables: Any) -> Any:
        """Run the program at x, or at the named variables in the order given.

        Templates get the variables by their names, and a flat vector as `x`.

        Returns:
            A float for one number, else a flat array. With `outputs`, a mapping of those.

        Raises:
            BlackBoxError: The program failed, timed out, or wrote no clear result.
            UsageError: A template does not fit these variables.
        """
        layout = ResultLayout(self.pattern, self.lines, outputs=self.outputs)
        if self.pass_by != "template":
            return self._launcher().run(layout, None, *arguments, **variables)
        if arguments and not variables:
            variables, arguments = {"x": arguments[0]}, arguments[1:]
        try:
            deck = self._deck(arguments, {name: np.shape(v) for name, v in variables.items()})
        except ValueError as error:
            raise UsageError(str(error)) from None
        if not deck.has_placeholders:
            raise UsageError(
                f"no placeholder names any of {list(variables)}; pass each variable by keyword"
            )
        return self._launcher().run(layout, deck, **variables)

    def _deck(self, args: Sequence[object], shapes: Shapes, withheld: Collection[str] = ()) -> Deck:
        """The templates as they are now, for variables of these shapes."""
        return read_deck(self._sources(), self._launcher().words(args), shapes, withheld)

    def _sized(
        self, kind: Kind, size: int, needed: Collection[str], deck: Deck | None
    ) -> Callable[..., Any]:
        """The same call for a known size, which tells the result from a log of numbers.

        Args:
            needed: The outputs that must be numbers.
        """
        spare, is_fit = set(self.outputs) - set(needed), kind == "residuals"
        layout = ResultLayout(self.pattern, self.lines, size, is_fit, self.outputs, spare)
        return functools.partial(self._launcher().run, layout, deck)

    def _arguments(self, args: Sequence[object], inputs: Sequence[str]) -> Arguments:
        """All that decides a result, spelt alike after a move to another folder or Python."""
        inside = f"{os.fspath(self.folder).rstrip(os.sep)}{os.sep}"

        def portable(words: Iterable[str]) -> list[str]:
            return [
                "python" if word == sys.executable else word.removeprefix(inside) for word in words
            ]

        values = {
            "argv": portable([*_read_words(self.argv), *map(str, args)]),
            "files": sorted(portable(_read_words(self.files))),
            "env": dict(zip(self.env, portable(self.env.values()), strict=True)),
            "point": [] if self.pass_by == "template" else [self.pass_by, self.input_file, inputs],
            "result": [self.output_file, self.pattern, self.lines],
        }
        return Arguments("command", values | ({"outputs": self.outputs} if self.outputs else {}))

    def _sources(self) -> dict[str, Path]:
        return {
            target: Path(self.folder, expand_home(source))
            for target, source in self.templates.items()
        }

    def _launcher(self) -> Launcher:
        return Launcher(
            argv=_read_words(self.argv),
            timeout=self.timeout,
            pass_by=self.pass_by,
            targets=tuple(self.templates),
            input_file=self.input_file,
            output_file=self.output_file,
            files=_read_words(self.files),
            env=self.env,
            folder=os.fspath(self.folder),
            keep_folders=self.keep_folders,
        )
