import inspect
import pydoc
import re
from dataclasses import fields

import pytest

import lovomodel as lm
from lovomodel._evaluation.settings import Settings

DEFAULTS = {field.name: field.default for field in fields(Settings)}
ENTRIES = [lm.Problem.solve, lm.fit, lm.Study, lm.choose_keep, lm.compare]
PROBLEM = lm.Problem(
    variables=[lm.Variable(name="x", start=1)],
    components=[lm.Residuals(function=lambda x: [x[0]] * 3, size=3)],
    keep=3,
)


def test_solve_takes_every_setting_with_its_default():
    parameters = inspect.signature(lm.Problem.solve).parameters
    given = {name: parameters[name].default for name in DEFAULTS}
    assert Settings.check(**given) == Settings()


@pytest.mark.parametrize("entry", ENTRIES)
def test_help_describes_each_argument_once_and_no_other(entry):
    text = pydoc.render_doc(entry, renderer=pydoc.plaintext)
    described = re.findall(r"^    \**(\w+): ", inspect.getdoc(entry), re.MULTILINE)
    names = set(inspect.signature(entry).parameters) - {"self"}
    if entry is lm.fit:
        names |= set(DEFAULTS)
    for name in names | set(DEFAULTS):
        assert described.count(name) == (name in names), name
    assert "budget: The most black-box calls" in text


@pytest.mark.parametrize(
    ("entry", "arguments"),
    [(lm.Problem.solve, ()), (lm.Study, ()), (lm.choose_keep, ()), (lm.compare, (["lowder"],))],
)
def test_each_setting_in_a_signature_reaches_its_check(entry, arguments):
    names = set(inspect.signature(entry).parameters) & set(DEFAULTS)
    assert len(names) >= 6
    for name in names:
        with pytest.raises(lm.UsageError, match=f"^{name}="):
            entry(PROBLEM, *arguments, **{name: object()})
