import contextlib
import io
import itertools

import numpy as np
import pytest

from lovomodel._evaluation.command.log import Log
from lovomodel._evaluation.command.numbers import OutputError
from lovomodel._evaluation.command.output import ResultLayout
from lovomodel._evaluation.command.pattern import matched_rows


def read(output, size=1, pattern=None, lines=None, is_residuals=False):
    file = io.BytesIO(output if isinstance(output, bytes) else output.encode())
    return np.asarray(ResultLayout(pattern, lines, size, is_residuals).read(Log(file))).tolist()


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
    with pytest.raises(OutputError, match=f"but the declared size is {size}"):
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


@pytest.mark.parametrize(
    ("printed", "pattern"),
    [
        ("12.5", r"cost.*([\d.]+)"),
        ("12.5", r"(\d+)"),
        (".5", r"(\d+)"),
        ("125", r"cost.*(\d\d)"),
        *[(sign + "12.5", r"cost\D*([\d.]+)") for sign in "-\N{MINUS SIGN}\N{EN DASH}"],
        ("-.5", r"= -?(\S+)"),
        *[(number, r"([-+]?[\d.]+)$") for number in ("1.5e-3", "1.5D+03", "1e5", "1.5-100")],
        *[(number, r"([\d.]+)$") for number in ("1.5e-3", "1.5-100", "1,234.5", "1,5", "3/4")],
        *[(number, r"(\d+)$") for number in ("1'234", "1 050", "1.5E 03", "2 x 10^3")],
        *[(number, r"= (\d+)") for number in ("1.e5", "1.#INF", "1_000", "3/4", "2*^3")],
        *[(number, r"= (\S+)") for number in ("1.5 E+03", "1.5 x 10^3", "1.5 × 10⁻³", "1 050")],
    ],
)
def test_part_of_a_number_is_an_error(printed, pattern):
    with pytest.raises(OutputError, match="inside a number"):
        read(f"cost = {printed}\n", pattern=pattern)


@pytest.mark.parametrize(
    ("output", "pattern", "numbers"),
    [
        ("cost.......12.5", r"cost\.+(\S+)", [12.5]),
        ("The cost is 12.5.", r"is (\d+\.\d+)", [12.5]),
        ("cost - 12.5 kg", r"- (\S+)", [12.5]),
        ("run-7", r"run-(\d+)", [7]),
        ("x1=-2.5e-3m", r"x1=(\S+)m", [-2.5e-3]),
        ("7,12.5", r"([\d.]+)$", [12.5]),
        ("7,125.5", r"^\d+,(\S+)", [125.5]),
        ("3/4 done", r"(\d+)/", [3]),
        (" 1.50000-2.50000", r"^(.{8})(.{8})$", [1.5, -2.5]),
        ("t = 1.0 v = 5\nt = -1.0 v = 6", r"t = 1.0 v = (\S+)", [5]),
    ],
)
def test_what_only_stands_beside_a_number_is_no_part_of_it(output, pattern, numbers):
    assert read(output, len(numbers), pattern) == numbers


def test_no_capture_of_any_number_gives_another_value():
    rng = np.random.default_rng(0)
    for value in rng.normal(size=40) * 10.0 ** rng.integers(-9, 9, 40):
        word = format(value, rng.choice(["", ".3f", ".4E", ",.2f"]))
        for start, end in itertools.combinations(range(len(word) + 1), 2):
            with contextlib.suppress(OutputError):
                (got,) = read(f"f = {word}\n", pattern=f"= .{{{start}}}(.{{{end - start}}})")
                assert got == float(word.replace(",", "")), word[start:end]


@pytest.mark.parametrize("last", ["-3.5", "3.5e-07", "NaN", "-Infinity"])
def test_an_earlier_iteration_does_not_stand_in_for_the_last(last):
    with pytest.raises(OutputError, match=f"earlier output, but not the number in 'f = {last}'"):
        read(f"f = 9.5\nf = {last}\ndone\n", pattern=r"f = ([\d.]+)$")


@pytest.mark.parametrize(
    ("rows", "size", "fields"),
    [
        ("\n    1.2345    2.5000\n", 2, {}),
        ("    1.2345\n    2.5000", None, {}),
        ("\n    1.2345\n         0\n   -2.5000\n", 1, {"lines": 1}),
        ("\n  Columns 1 through 2\n\n  1.2  2.5\n\n  Column 3\n\n  3.5\n", 1, {}),
        ("\n    1.2345    2.5000\n", 2, {"pattern": r"(\S+) +(\S+)\s*\Z"}),
        ("\n    1.2345    2.5000\n", 1, {"pattern": r"ans =\s+(\S+)"}),
    ],
)
@pytest.mark.parametrize("factor", ["1.0e+03 *", "1.0000e-005  *"])
def test_a_common_scale_factor_is_an_error(factor, rows, size, fields):
    with pytest.raises(OutputError, match="common scale factor"):
        read(f"ans =\n\n   {factor}\n{rows}\n".replace("\n", "\r\n"), size, **fields)


def test_only_whole_arrays_of_matlab_are_read():
    assert read("A =\n\n   1.0e+03 *\n\n    1.2345    2.5000\n\n0.25\n") == [0.25]
    with pytest.raises(OutputError, match="only a part"):
        read("  Columns 1 through 2\n\n  1.2  2.5\n\n  Columns 3 and 4\n\n  3.5  1.0\n", 2)


class Counted(io.BytesIO):
    count = largest = 0

    def read(self, size=-1):
        data = super().read(size)
        self.count, self.largest = self.count + len(data), max(self.largest, len(data))
        return data


@pytest.mark.parametrize("log", ["step is small\n", "1 0.5\n", "10%\r", ".", "1.5 "])
@pytest.mark.parametrize("fields", [{}, {"lines": 1}, {"pattern": r"^(7\S+)"}])
def test_only_the_end_of_a_long_log_is_read(log, fields):
    file = Counted(log.encode() * (30_000_000 // len(log)) + b"\n7.25\n")
    assert ResultLayout(size=1, **fields).read(Log(file)) == 7.25
    assert file.count < 8_000_000


@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
def test_a_match_is_found_anywhere_in_a_long_log(codec):
    lines = ["é step\n"] * 60
    for place in range(len(lines)):
        text = "".join(["f = 1\n", *lines[:place], "f =\n-12.5e3\n", *lines[place:]])
        file = Counted(text.encode(codec))
        assert matched_rows(Log(file), r"^f =\s(\S+)$", reach=40) == [[-12.5e3]]
    with pytest.raises(OutputError, match="spans more than"):
        matched_rows(Log(io.BytesIO(b"a 1\n" * 500)), r"(?s)a (\d).*", reach=40)


def test_a_result_may_be_longer_than_the_first_read():
    rows = np.arange(120_000).reshape(2, -1) + 1 / 3
    text = "\n".join(" ".join(map(repr, row)) for row in rows.tolist())
    assert read(f"log\n{text}" + "\n" * 200_000, 2, is_residuals=True) == rows.tolist()
