import io

import numpy as np
import pytest

from lovomodel._evaluation.command.log import Log
from lovomodel._evaluation.command.numbers import OutputError
from lovomodel._evaluation.command.output import Wanted


def read(output, size=1, pattern=None, lines=None, is_residuals=False):
    file = io.BytesIO(output if isinstance(output, bytes) else output.encode())
    return np.asarray(Wanted(pattern, lines, size, is_residuals).read(Log(file))).tolist()


@pytest.mark.parametrize(
    ("output", "numbers"),
    [
        ("1.0D+00", [1]),
        (" -2.5d-01\r\n\r\n", [-0.25]),
        ("0.15-100 .5+100 1.Q0", [0.15e-100, 0.5e100, 1]),
        ("step 1: 0.5\nstep 2: 0,25\n+3\n", [3]),
        ("1 0.5\n2 0.25\n0.125\n", [0.125]),
        ("10%\r100%\r7\n", [7]),
        ("1\n2\n3", [1, 2, 3]),
        ("1 2 3\n4 5 6\n7", [1, 2, 3, 4, 5, 6, 7]),
        ("[1.5, 2, 3]", [1.5, 2, 3]),
        ("1.5,-2.5,1e-3,2e-3,4.0", [1.5, -2.5, 1e-3, 2e-3, 4]),
        ("1;2\t3", [1, 2, 3]),
        ("\x1b[32m\N{MINUS SIGN}4\x1b[0m", [-4]),
        ("Infinity -inf 1.#INF", [np.inf, -np.inf, np.inf]),
        ("T = 20 °C\n5".encode("cp1252"), [5]),
        *[("5.5\r\n".encode(code), [5.5]) for code in ("utf-8-sig", "utf-16", "utf-16-be")],
    ],
)
def test_the_result_is_the_numbers_that_end_the_output(output, numbers):
    assert read(output, len(numbers)) == numbers


def test_any_float_is_read_to_the_last_bit():
    rng = np.random.default_rng(0)
    values = (rng.normal(size=200) * 10.0 ** rng.integers(-300, 300, 200)).tolist()
    assert read(" ".join(f"{value:.17E}".replace("E", "D") for value in values), 200) == values


def test_nan_is_read_as_each_language_prints_it():
    assert np.isnan(read("NaN -nan -nan(ind) 1.#QNAN", 4)).all()


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize(
    "last",
    ["1,5", "-0,25E-03", "1,234.5", "1.234,5", "1 000.5", "1_000", "*****", "0.5-0.25", "f = 2"],
)
def test_what_could_be_misread_is_an_error_that_shows_the_line(last, size):
    with pytest.raises(OutputError) as caught:
        read(f"log\n{last}\n", size)
    assert repr(last) in str(caught.value)


@pytest.mark.parametrize(
    ("output", "size"), [("1 2", 1), ("1\n2", 1), ("1\n2\n3", 2), ("log\n1", 2), ("1 2\n3 4", 3)]
)
def test_another_count_than_was_declared_is_an_error(output, size):
    with pytest.raises(OutputError, match=f"but {size} are declared"):
        read(output, size)


def test_residuals_may_be_rows():
    assert read("log\n1 2\n3 4\n5 6", 3, is_residuals=True) == [[1, 2], [3, 4], [5, 6]]
    assert read("1 2 3", 3, is_residuals=True) == [1, 2, 3]


def test_lines_or_a_pattern_locate_the_result():
    assert read("0.5\n0.25\n0.125", lines=1) == [0.125]
    output = "lift 9, drag 9\nlift 1D0, drag -2\ndone in 3 s\n"
    assert read(output, 2, pattern=r"lift (\S+), drag (\S+)") == [1, -2]
    with pytest.raises(OutputError, match="done in 3 s"):
        read(output, pattern=r"thrust (\S+)")


@pytest.mark.parametrize("number", ["1,5", "1.5D+03", "1.5-100"])
def test_a_pattern_that_cuts_a_number_is_an_error(number):
    with pytest.raises(OutputError, match="inside a number"):
        read(f"cost {number}\n", pattern=r"cost ([\d.]+)")
