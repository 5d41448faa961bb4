import pytest
from pydantic import Field, PrivateAttr, ValidationError

import lovomodel as lm


@pytest.mark.parametrize(
    ("model", "fields", "advice"),
    [
        (lm.Ball, {"centre": 0}, "did you mean 'center'?"),
        (lm.Lowder, {"explor": False}, "did you mean 'explore'?"),
        (lm.Variable, {"name": "x", "x0": 1}, "use name, shape, lower, upper, start, scale, log"),
    ],
)
def test_an_unknown_field_comes_with_those_to_choose_from(model, fields, advice):
    with pytest.raises(ValidationError) as caught:
        model(**fields)
    [fault] = caught.value.errors()
    assert (fault["type"], fault["loc"]) == ("extra_forbidden", (list(fields)[-1],))
    assert fault["msg"].endswith(advice)


def test_a_nested_unknown_field_keeps_its_place():
    with pytest.raises(ValidationError, match=r"variables\.0\.uper\n.*'upper'"):
        lm.Problem(variables=[{"name": "x", "uper": 1}], components=[sum])


def test_a_positional_argument_shows_the_keywords():
    with pytest.raises(TypeError, match=r"keywords only: Variable\(name=\.\.\., shape="):
        lm.Variable("x")


@pytest.mark.parametrize(
    ("declared", "update"),
    [
        (lm.Ball(), {"radius": -1}),
        (lm.Ball(), {"raduis": 2}),
        (lm.Box(lower=0), {"upper": -1}),
        (lm.Command(argv=["sim"]), {"timeout": 0}),
        (lm.Lowder(), {"restarts": -1}),
    ],
)
def test_a_changed_copy_is_checked(declared, update):
    with pytest.raises(ValidationError):
        declared.model_copy(update=update)


def test_a_changed_copy_is_read_like_a_declaration():
    assert lm.Ball(radius=2).model_copy(update={"center": [1, 2]}) == lm.Ball(
        center=(1, 2), radius=2
    )


def test_a_copy_of_a_command_keeps_its_folder(tmp_path, monkeypatch):
    command = lm.Command(argv=["sim"])
    monkeypatch.chdir(tmp_path)
    copy = command.model_copy(update={"timeout": 5}).model_copy(update={"lines": 1})
    assert (copy.folder, copy.model_fields_set) == (command.folder, {"argv", "timeout", "lines"})


def test_a_copy_of_a_plug_ins_options_keeps_aliases_and_private_state():
    class Options(lm.Lowder):
        step: float = Field(default=1, alias="rhobeg")
        _note: str = PrivateAttr(default="")

    options = Options(rhobeg=2)
    options._note = "kept"
    copy = options.model_copy(update={"restarts": 1})
    assert (copy.step, copy.restarts, copy._note) == (2, 1, "kept")
    assert options.model_copy(update={"step": 3}).step == 3
