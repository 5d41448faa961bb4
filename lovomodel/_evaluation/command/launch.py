"""One call of an external program: its folder, its command line, and its result or fault."""

import errno
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import BlackBoxError
from lovomodel._evaluation.command.deck import Deck
from lovomodel._evaluation.command.log import Log
from lovomodel._evaluation.command.numbers import OutputError, as_real
from lovomodel._evaluation.command.output import ResultLayout
from lovomodel._evaluation.command.scratch import Scratch, scratch_folder
from lovomodel._problem.named_outputs import Named
from lovomodel._problem.program_files import KeepFolders

POINT = "{point}"
_LACKS_FILE = re.compile(r"no such file|can(not|'t) open", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Launcher:
    """The fields of a `Command` as plain values. `targets` are the names of its templates."""

    argv: tuple[str, ...]
    timeout: float | None
    pass_by: str
    targets: tuple[str, ...]
    input_file: str
    output_file: str | None
    files: tuple[str, ...]
    env: Mapping[str, str]
    folder: str
    keep_folders: KeepFolders | None

    def run(
        self, layout: ResultLayout, deck: Deck | None, /, *arguments: Any, **variables: Any
    ) -> Any:
        # Here, so that `import lovomodel` does not load psutil.
        from lovomodel._evaluation.command.program import run_program

        with scratch_folder(self.keep_folders) as scratch:
            result, cause, is_quoted = None, None, False
            try:
                stdin = self._prepare(scratch, deck, arguments, variables)
                if not (fault := run_program(scratch, stdin, self.env, self.timeout)):
                    result = self._result(scratch, layout)
            except OSError as error:
                fault, cause = f"cannot be run: {self._why_not_run(error)}", error
            except OutputError as error:
                fault, is_quoted = f"gave no clear result: {error}", self.output_file is None
            parts = result.values() if isinstance(result, dict) else [result]
            numbers = (part for part in parts if not isinstance(part, str))
            has_failed = any(part is None or not np.isfinite(part).all() for part in numbers)
            if self.keep_folders == "all" or (self.keep_folders and has_failed):
                scratch.keep(has_failed)
            if result is not None:
                return result
            stream, tail = "error", Log(scratch.stderr).last_lines()
            # Many programs print their errors to standard output, or only to a file of their own.
            is_unexplained = not (tail or is_quoted or cause)
            if is_unexplained:
                stream, tail = "output", Log(scratch.stdout).last_lines()
        if _LACKS_FILE.search(tail):
            fault += ". It runs in a scratch folder: check its paths, and list its inputs in files"
        if is_unexplained and not self.keep_folders:
            fault += '. To see all that it wrote, give the command keep_folders="failed"'
        fault += f". Its folder is kept: {scratch.path}" if scratch.is_kept else ""
        separator = "\n" if scratch.is_kept else ". "  # a full stop would be copied with the path
        fault += f"{separator}Standard {stream} ends:\n{tail}" if tail else ""
        raise BlackBoxError(f"{self._label} {fault}") from cause

    def words(self, args: Sequence[object]) -> list[str]:
        return [*self.argv[1:], *map(str, args)]

    @property
    def _label(self) -> str:
        return f"the program {self.argv[0]!r}"

    def _why_not_run(self, error: OSError) -> str:
        if error.errno in (errno.EACCES, errno.ENOEXEC) and error.filename == self._program():
            return f"{error.strerror}. Make it executable, or begin argv with its interpreter"
        if not self.is_found():
            return f"it is neither on the PATH nor in {self.folder}. Give its path in argv"
        return self.missing() or str(error)

    def is_found(self) -> bool:
        if self._is_written():
            return True
        program = self._program()
        return bool(shutil.which(program, path=self.env.get("PATH"))) or os.path.isfile(program)  # noqa: PTH113

    def _is_written(self) -> bool:
        """Whether the program is itself a template, as a job script may be."""
        return Path(self.argv[0]) in map(Path, self.targets)

    def missing(self) -> str | None:
        """What every call would lack on this machine, beginning with the name of the field."""
        if not self.is_found():
            return f"argv: {self._label} is neither on the PATH nor in {self.folder}"
        absent = [name for name in self.files if not Path(self.folder, name).exists()]
        return f"files: there is no {absent[0]!r} in {self.folder}" if absent else None

    def _program(self) -> str:
        program = self.argv[0]
        is_bare = Path(program).name == program
        on_path = shutil.which(program, path=self.env.get("PATH")) if is_bare else None
        if on_path:
            return str(Path(on_path).absolute())
        return self._located(program) if is_bare else str(Path(self.folder, program))

    def _located(self, word: str) -> str:
        path = Path(self.folder, word)
        return str(path) if os.path.isfile(path) else word  # noqa: PTH113  # never raises

    def _prepare(
        self,
        scratch: Scratch,
        deck: Deck | None,
        arguments: Sequence[Any],
        variables: Mapping[str, Any],
    ) -> bytes:
        """Fill the scratch folder and the command line, and return the standard input."""
        folder = scratch.path
        for name in self.files:
            source = Path(self.folder, name)
            copy = shutil.copytree if source.is_dir() else shutil.copy
            copy(source, folder / source.name)
        if self.output_file is not None:
            (folder / self.output_file).unlink(missing_ok=True)  # a copy of an old result
        if deck is not None:
            values = {name: np.asarray(value, dtype=float) for name, value in variables.items()}
            deck.write(folder, values)
            first = self.argv[0]
            program = str(folder / first) if self._is_written() else self._program()
            scratch.argv = [program, *(self._argument(folder, w) for w in deck.words(values))]
            return b""
        parts, extra = (
            (variables.values(), arguments) if variables else (arguments[:1], arguments[1:])
        )
        point = [as_real(value) for part in parts for value in np.ravel(part)]
        line = f"{' '.join(point)}\n".encode()
        if self.pass_by == "file":
            (folder / self.input_file).parent.mkdir(parents=True, exist_ok=True)
            (folder / self.input_file).write_bytes(line)
        scratch.argv = self._argv(folder, point, self.words(extra))
        return line if self.pass_by == "stdin" else b""

    def _argv(self, scratch: Path, point: list[str], words: list[str]) -> list[str]:
        if self.pass_by != "stdin" and not any(POINT in word for word in words):
            words.append(POINT)
        argv = [self._program()]
        for word in words:
            if POINT in word and self.pass_by == "arguments":
                argv += point
            elif POINT in word:
                argv.append(word.replace(POINT, self.input_file))
            else:
                argv.append(self._argument(scratch, word))
        return argv

    def _argument(self, scratch: Path, word: str) -> str:
        is_own = word == self.output_file or os.path.exists(scratch / word)  # noqa: PTH110
        return word if is_own else self._located(word)

    def _result(self, scratch: Scratch, layout: ResultLayout) -> Array | float | Named:
        if self.output_file is None:
            return layout.read(Log(scratch.stdout))
        try:
            with (scratch.path / self.output_file).open("rb") as file:
                return layout.read(Log(file))
        except OSError:
            raise OutputError(f"it did not write {self.output_file!r}") from None
