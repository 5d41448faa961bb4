"""Install the last commit as users would, in clean environments outside the checkout.

python scripts/check_install.py [CHECK ...] [-- PYTEST ARGUMENTS]

routes    the archives hold the right files; the first example runs from a wheel, sdist and git URL
core      with no extras the core works, and each missing feature names its extra
extras    each extra works alone
lowest    the tests pass on the declared lower bounds
newest    the tests pass on the newest packages

The environments use the Python that runs this script, and uv if it is on PATH, else pip.
"""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import venv
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
UV = shutil.which("uv")

FIT = """
import lovomodel as lm
problem = lm.Problem(
    variables=[lm.Variable(name="x", start=[0, 0], lower=-4, upper=4)],
    components=[lm.Residuals(function=lambda x: [x[0] - 1, x[1] + 2, 9], size=3)],
    keep=2,
)
lowest = problem.model_copy(update={"keep": 1})
"""
CORE = """
import cvxpy as cp
ball = lm.Convex(constraints=lambda x: [cp.norm(x, 3) <= 1])
for sets in ([], [ball], [lm.Linear(matrix=[[1, 1], [1, -2]], upper=[-2, 1])]):
    assert problem.model_copy(update={"constraints": sets}).solve().success
assert problem.solve(workers=2, journal="run.jsonl", progress=True).fun < 1e-9
assert lm.compare(lowest, ["lowder", "cobyqa", "nelder-mead", "split:cobyqa"], budget=50)
"""
FEATURES = {
    "bobyqa": "assert problem.solve('bobyqa').fun < 1e-3",
    "dfols": "assert problem.solve('dfols').fun < 1e-3",
    "msp": "assert lowest.solve('msp').fun < 1e-3",
    "nevergrad": "assert problem.solve('nevergrad').fun < 1e-1",
    "nomad": "assert problem.solve('nomad').fun < 1e-3",
    "pandas": "assert len(lm.compare(problem, ['lowder'], budget=20).to_pandas()) == 1",
    "plot": "problem.solve().plot().figure.savefig('history.png')",
    "dask": """from distributed import Client
with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
    assert problem.solve(executor=client, workers=2).fun < 1e-3""",
}


def run(*command: str | Path, folder: Path) -> str:
    environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ}
    environment.pop("PYTHONPATH", None)
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise AssertionError(f"exit code {done.returncode}\n{done.stdout}{done.stderr}")
    return done.stdout


class Environment:
    """A fresh virtual environment, whose programs run in an empty folder."""

    def __init__(self, folder: Path, *requirements: str | Path) -> None:
        self.folder = folder
        self.scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        venv.create(folder / "venv", with_pip=not UV, symlinks=os.name != "nt")
        python = self.scripts / "python"
        pip = [UV, "pip", "install", "--python", python] if UV else [python, "-m", "pip", "install"]
        run(*pip, *requirements, folder=folder)

    def run(self, program: str, *arguments: str | Path) -> str:
        return run(self.scripts / program, *arguments, folder=self.folder)


@contextmanager
def installed(*requirements: str | Path) -> Iterator[Environment]:
    with tempfile.TemporaryDirectory() as folder:
        yield Environment(Path(folder), *requirements)


class Checks:
    """Each public method is a check, which yields a line for each part that has passed."""

    def __init__(self, folder: Path, pytest_arguments: list[str]) -> None:
        self.clone, self.pytest_arguments = folder / "clone", pytest_arguments
        run("git", "clone", ROOT, self.clone, folder=folder)
        with installed("build") as builder:
            # The wheel is built from the sdist.
            options = ["--installer=uv"] if UV else []
            builder.run("python", "-m", "build", *options, "--outdir", folder, self.clone)
        [self.wheel], [self.sdist] = folder.glob("*.whl"), folder.glob("*.tar.gz")
        self.project = tomllib.loads((self.clone / "pyproject.toml").read_text("utf-8"))["project"]
        self.extra_requirements = self.project["optional-dependencies"]

    def routes(self) -> Iterator[str]:
        tracked = set(run("git", "ls-files", folder=self.clone).splitlines())
        source = {name for name in tracked if name.startswith(("lovomodel/", "adapters/"))}
        with zipfile.ZipFile(self.wheel) as wheel, tarfile.open(self.sdist) as sdist:
            in_wheel = {name for name in wheel.namelist() if ".dist-info/" not in name}
            in_sdist = {name.partition("/")[2] for name in sdist.getnames()}
            assert any(name.endswith("/LICENSE") for name in wheel.namelist())
        assert not (odd := in_wheel ^ {name.removeprefix("adapters/") for name in source}), odd
        assert not (odd := in_sdist ^ {"PKG-INFO", *tracked}), odd
        yield f"{len(in_wheel)} files in the wheel, {len(in_sdist)} in the sdist"
        url = f"git+{self.clone.as_uri()}"
        for route, requirement in {"wheel": self.wheel, "sdist": self.sdist, "git": url}.items():
            with installed(requirement) as environment:
                example = shutil.copy(self.clone / "examples/quickstart.py", environment.folder)
                assert "converged" in environment.run("python", example)
                assert "cobyqa" in environment.run("lovomodel", "solvers")
            yield route

    def core(self) -> Iterator[str]:
        with installed(self.wheel) as environment:
            environment.run("python", "-c", FIT + CORE)
            yield "works"
            for extra in sorted(FEATURES.keys() - {"dask"}):  # its user imports Dask first
                script = f"{FIT}try: {FEATURES[extra]}\nexcept lm.LovoError as error: print(error)"
                assert f"[{extra}]" in environment.run("python", "-c", script), extra
            yield "missing extras are named"

    def extras(self) -> Iterator[str]:
        for extra in sorted(self.extra_requirements.keys() - {"all", "dev"}):
            with installed(f"{self.wheel}[{extra}]") as environment:
                environment.run("python", "-c", FIT + FEATURES[extra])
            yield extra

    def lowest(self) -> Iterator[str]:
        declared = [*self.project["dependencies"]]
        declared += [each for extra in FEATURES for each in self.extra_requirements[extra]]
        pins = [re.sub(r">=([^,]*).*", r"==\1", each) for each in declared]
        # A newer pyparsing warns of what the oldest Matplotlib does, and warnings fail the tests.
        yield self._test(*pins, "pyparsing<3.3")

    def newest(self) -> Iterator[str]:
        yield self._test()

    def _test(self, *pins: str) -> str:
        unused = "lovomodel", "mkdocs", "ruff", "import-linter"
        tools = [each for each in self.extra_requirements["dev"] if not each.startswith(unused)]
        with installed(f"{self.wheel}[all]", *tools, *pins) as environment:
            arguments = environment.scripts / "pytest", "-q", *self.pytest_arguments
            return run(*arguments, folder=self.clone).splitlines()[-1]


def main(arguments: list[str]) -> int:
    known = [name for name in vars(Checks) if not name.startswith("_")]
    end = arguments.index("--") if "--" in arguments else len(arguments)
    names, failures = arguments[:end] or known, 0
    if not set(names) <= set(known):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        checks = Checks(Path(folder), arguments[end + 1 :])
        for name in names:
            try:
                for part in getattr(checks, name)():
                    print(f"ok      {name}: {part}", flush=True)
            except AssertionError as error:
                print(f"FAILED  {name}: {error}", flush=True)
                failures += 1
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
