"""An external program as a black box."""

import errno
import functools
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, WithJsonSchema, field_validator, model_validator

from lovomodel._arrays import Array
from lovomodel._declaration import Declaration
from lovomodel._errors import BlackBoxError
from lovomodel._evaluation.command.output import OutputError, Rows, find_rows, select
from lovomodel._evaluation.command.text import decode
from lovomodel._problem.black_box import Kind

_PLACEHOLDER = "{point}"
_LACKS_FILE = re.compile(r"no such file|can(not|'t) open", re.IGNORECASE)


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
            `"file"`, on one line of `"stdin"`, or as one of the `"arguments"` each.
        input_file: The name of that file in the scratch folder.
        output_file: A file in the scratch folder to read in place of standard output.
        pattern: A regular expression. The groups of its last match hold the result.
        lines: The result is the last so many lines that are not blank.
        files: Files and folders to copy into the scratch folder.
        env: Environment variables to add.
        folder: Where relative paths start; by default the current folder at declaration.
            An argument that names a file there is passed as an absolute path.
    """

    argv: _Words
    timeout: float | None = Field(default=None, gt=0)
    pass_by: Literal["file", "stdin", "arguments"] = "file"
    input_file: str = "point.txt"
    output_file: str | None = None
    pattern: str | None = None
    lines: int | None = Field(default=None, ge=1)
    files: _Words = ()
    env: Mapping[str, str] = Field(default_factory=dict)
    folder: str | os.PathLike[str] = Field(default_factory=os.getcwd)

    @field_validator("input_file", "output_file")
    @classmethod
    def _stays_in_scratch(cls, name: str | None) -> str | None:
        if name is not None and (Path(name).anchor or ".." in Path(name).parts or not name):
            raise ValueError("give a name inside the scratch folder, as each call has its own")
        return name

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except re.error as error:
            raise ValueError(f"not a regular expression: {error}") from None
        return pattern

    @model_validator(mode="after")
    def _check(self) -> Self:
        object.__setattr__(self, "folder", str(Path(self.folder).absolute()))
        words = _read_words(self.argv)
        if not words or not words[0]:
            raise ValueError("argv is empty; it must begin with the program")
        if " " in words[0] and len(words) == 1 and not self._is_found():
            raise ValueError(f"argv: no shell splits {words[0]!r}; write {words[0].split()}")
        if self.pattern is not None and self.lines is not None:
            raise ValueError("give pattern or lines, not both")
        marked = [word for word in words if _PLACEHOLDER in word]
        if marked and self.pass_by == "stdin":
            raise ValueError(f"argv holds {_PLACEHOLDER}, but the point is passed by stdin")
        if self.pass_by == "arguments" and set(marked) - {_PLACEHOLDER}:
            raise ValueError(f"argv: {_PLACEHOLDER} becomes several arguments, so write it alone")
        return self

    def __hash__(self) -> int:
        return hash(_read_words(self.argv))

    def __call__(self, /, *arguments: Any, **variables: Any) -> Any:
        """Run the program at x, or at the named variables in the order given.

        Returns:
            A float for one number, else a flat array.

        Raises:
            BlackBoxError: The program failed, timed out, or wrote no clear result.
        """
        return self._run(_all_numbers, *arguments, **variables)

    def _sized(self, kind: Kind, size: int) -> Callable[..., Any]:
        """The same call for a known size, which tells the result from a log of numbers."""
        is_located = self.pattern is not None or self.lines is not None
        pick = functools.partial(
            select, size=size, allows_matrix=kind == "residuals", allows_log=not is_located
        )
        return functools.partial(self._run, pick)

    def _run(self, pick: Callable[[Rows], Any], /, *arguments: Any, **variables: Any) -> Any:
        from lovomodel._evaluation.command.program import run_program

        parts, extra = (
            (variables.values(), arguments) if variables else (arguments[:1], arguments[1:])
        )
        point = [repr(float(value)) for part in parts for value in np.ravel(part)]
        with tempfile.TemporaryDirectory(prefix="lovomodel-", ignore_cleanup_errors=True) as name:
            scratch = Path(name)
            try:
                stdin = self._prepare(scratch, point)
                argv = self._argv(scratch, point, extra)
                ending = run_program(argv, scratch, stdin, self.env, self.timeout)
            except OSError as error:
                raise BlackBoxError(f"{self._label} cannot be run: {self._cure(error)}") from error
            fault = ending.fault
            if not fault:
                try:
                    text = self._output(scratch, ending.stdout)
                    return pick(find_rows(text, self.pattern, self.lines))
                except OutputError as error:
                    fault = f"gave no clear result: {error}"
        if _LACKS_FILE.search(ending.stderr_tail):
            fault += ". It runs in a scratch folder: check its paths, and list its inputs in files"
        tail = f". Standard error ends:\n{ending.stderr_tail}" if ending.stderr_tail else ""
        raise BlackBoxError(f"{self._label} {fault}{tail}")

    @property
    def _label(self) -> str:
        return f"the program {_read_words(self.argv)[0]!r}"

    def _cure(self, error: OSError) -> str:
        if error.errno in (errno.EACCES, errno.ENOEXEC) and error.filename == self._program():
            return f"{error.strerror}. Make it executable, or begin argv with its interpreter"
        if not self._is_found():
            return f"it is neither on the PATH nor in {self.folder}. Give its path in argv"
        return self._missing() or str(error)

    def _is_found(self) -> bool:
        program = self._program()
        return bool(shutil.which(program, path=self.env.get("PATH"))) or os.path.isfile(program)  # noqa: PTH113

    def _missing(self) -> str | None:
        """What every call would lack on this machine, beginning with the name of the field."""
        if not self._is_found():
            return f"argv: {self._label} is neither on the PATH nor in {self.folder}"
        absent = [name for name in _read_words(self.files) if not Path(self.folder, name).exists()]
        return f"files: there is no {absent[0]!r} in {self.folder}" if absent else None

    def _program(self) -> str:
        program = _read_words(self.argv)[0]
        is_bare = Path(program).name == program
        on_path = shutil.which(program, path=self.env.get("PATH")) if is_bare else None
        if on_path:
            return str(Path(on_path).absolute())
        return self._located(program) if is_bare else str(Path(self.folder, program))

    def _located(self, word: str) -> str:
        path = Path(self.folder, word)
        return str(path) if os.path.isfile(path) else word  # noqa: PTH113  # never raises

    def _prepare(self, scratch: Path, point: list[str]) -> bytes:
        """Fill the scratch folder, and return the standard input."""
        for name in _read_words(self.files):
            source = Path(self.folder, name)
            copy = shutil.copytree if source.is_dir() else shutil.copy
            copy(source, scratch / source.name)
        if self.output_file is not None:
            (scratch / self.output_file).unlink(missing_ok=True)  # a copy of an old result
        line = f"{' '.join(point)}\n".encode()
        if self.pass_by == "file":
            (scratch / self.input_file).parent.mkdir(parents=True, exist_ok=True)
            (scratch / self.input_file).write_bytes(line)
        return line if self.pass_by == "stdin" else b""

    def _argv(self, scratch: Path, point: list[str], extra: Sequence[object]) -> list[str]:
        words = [*_read_words(self.argv)[1:], *map(str, extra)]
        if self.pass_by != "stdin" and not any(_PLACEHOLDER in word for word in words):
            words.append(_PLACEHOLDER)
        argv = [self._program()]
        for word in words:
            if _PLACEHOLDER in word and self.pass_by == "arguments":
                argv += point
            elif _PLACEHOLDER in word:
                argv.append(word.replace(_PLACEHOLDER, self.input_file))
            elif word == self.output_file or os.path.exists(scratch / word):  # noqa: PTH110
                argv.append(word)
            else:
                argv.append(self._located(word))
        return argv

    def _output(self, scratch: Path, stdout: bytes) -> str:
        if self.output_file is None:
            return decode(stdout)
        try:
            return decode((scratch / self.output_file).read_bytes())
        except OSError:
            raise OutputError(f"it did not write {self.output_file!r}") from None


def _all_numbers(rows: Rows) -> Array | float:
    numbers = np.concatenate(rows)
    return numbers if len(numbers) > 1 else float(numbers[0])
