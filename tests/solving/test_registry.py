import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import lovomodel as lm
from lovomodel_adapters import Cobyqa

GUIDE = Path(__file__).parents[2] / "docs" / "writing-an-adapter.md"
PROBLEM = lm.Problem(
    variables=[lm.Variable(name="x", shape=2, lower=-3, upper=3)],
    components=[lambda x: 2 + (x[0] - 0.5) ** 2 + x[1] ** 2, lambda x: 1 + ((x - 2) ** 2).sum()],
)
UNTOUCHED = lm.Problem(variables=PROBLEM.variables, components=[pytest.fail] * 2)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install a one-module distribution with these entry points, as pip would."""

    def install(module, source, entries):
        (tmp_path / f"{module}.py").write_text(source)
        info = tmp_path / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        lines = [f"{name} = {value}" for name, value in entries.items()]
        (info / "entry_points.txt").write_text("\n".join(["[lovomodel.solvers]", *lines]))
        monkeypatch.syspath_prepend(tmp_path)

    return install


def test_every_built_in_solver_is_listed_and_installed():
    listed = lm.solvers()
    names = "lowder lowder-linear bobyqa cobyqa dfols msp nelder-mead nevergrad nomad split"
    assert set(names.split()) <= {info.name for info in listed if info.installed}
    assert listed[0].name == "lowder"
    assert all(info.options.name == info.name for info in listed)
    assert re.search(r"^split +yes +no +projected", str(listed), re.MULTILINE)


def test_listing_imports_no_solver_package():
    code = (
        "import sys, lovomodel, lovomodel_adapters; lovomodel.solvers(); "
        "lovomodel_adapters.Split(solver='nevergrad:CMA'); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "lovomodel_adapters" in loaded
    assert not {"nevergrad", "PyNomad", "ibcdfo", "nlopt", "dfols", "cvxpy"} & set(loaded)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("nomda", "mean 'nomad'"),
        ("COBYQA", "mean 'cobyqa'"),
        ("nelder_mead", "mean 'nelder-mead'"),
        ("spilt:bobyqa", "mean 'split:bobyqa'"),
        ("split:bobiqa", "mean 'bobyqa'"),
        ("nevergrad:oneplusone", "mean 'nevergrad:OnePlusOne'"),
        ("split:nevergrad:TwoPointDE", "mean 'nevergrad:TwoPointsDE'"),
        ("cobyqa:fast", "no variant 'fast'"),
        ("split:lowder", "outside solver"),
        ("dfols", "Residuals. These can: lowder, .*nomad"),
        ("split:dfols", "Residuals"),
    ],
)
def test_a_wrong_name_is_explained_before_any_call(name, advice):
    with pytest.raises(lm.SolverUnavailableError, match=advice):
        UNTOUCHED.solve(name)


def test_a_class_is_not_a_solver():
    with pytest.raises(lm.UsageError, match=r"write Cobyqa\(\)"):
        UNTOUCHED.solve(Cobyqa)


@pytest.mark.parametrize("name", ["nomad", "split:nomad"])
def test_a_missing_package_gives_the_install_command(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "PyNomad", None)  # Python's own way to block an import
    with pytest.raises(lm.SolverUnavailableError, match=re.escape('pip install ".[nomad]"')):
        UNTOUCHED.solve(name)
    (record,) = [info for info in lm.solvers() if not info.installed]
    assert record.name == "nomad"
    assert ".[nomad]" in str(record)
    assert ".[nomad]" in str(lm.solvers())


def test_the_adapter_of_the_docs_registers_and_solves(install):
    page = GUIDE.read_text(encoding="utf-8")
    source = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    project = tomllib.loads(re.search(r"```toml.*?\n(.*?)```", page, re.DOTALL)[1])["project"]
    install("lovomodel_powell", source, project["entry-points"]["lovomodel.solvers"])
    assert "powell" in [info.name for info in lm.solvers()]
    result = PROBLEM.solve("split:powell")
    assert (result.solver, result.status) == ("split:powell", "converged")
    assert result.x == pytest.approx([2, 2], abs=1e-5)


def test_a_broken_plug_in_spoils_only_itself(install):
    entries = {"gone": "half_done:Gone", "odd": "half_done:odd", "lowder": "half_done:odd"}
    install("half_done", "odd = 3", entries)
    assert [info.name for info in lm.solvers() if not info.installed] == ["gone", "odd"]
    with pytest.raises(lm.SolverUnavailableError, match="does not load"):
        UNTOUCHED.solve("gone")
    with pytest.raises(lm.SolverUnavailableError, match="must be a subclass"):
        UNTOUCHED.solve("odd")
