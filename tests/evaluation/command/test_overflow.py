import contextlib
import io
import itertools
import re

import pytest

from lovomodel._evaluation.command.log import Log
from lovomodel._evaluation.command.numbers import OutputError
from lovomodel._evaluation.command.output import ResultLayout
from lovomodel._evaluation.command.pattern import matched_rows


def read(output, pattern):
    return ResultLayout(pattern).read(Log(io.BytesIO(output.encode())))


def c(value, width, decimals=0):
    return f"{value:{width}.{decimals}f}"


def fortran(value, width, decimals=0):
    text = c(value, width, decimals)
    return text if len(text) == width else "*" * width


LAYOUTS = {
    "step{step} energy ={energy} time ={time}": [
        r"energy =\s+(\S+)",
        r"energy = +([\d.]+)",
        r"energy =\s*([-+.\dEe]+)",
        r"(?<=energy =)\s+(-?\d+\.\d+)",
        r"step\s+\d+ energy =\s*(\S+)",
        r"energy =\s*(\S+) time =\s+[\d.]+$",
        r"(?s).*energy =\s+(\S+)",
        r"energy[^-\d]*([-\d.]+)",
        r"(-?[\d.]+) time",
    ],
    "{step}{energy}{time}": [r"^\s*\d+ +(\S+) +\S+$", r"^ +\d+ +([-\d.]+)"],
    "STEP{step}\n  ENERGY\n{energy}\n  TIME{time}": [
        r"ENERGY\n +(\S+)",
        r"STEP +\d+\s+ENERGY\s+([-\d.]+)",
    ],
    "E{energy} eV": [r"^E\s+(\S+) eV", r"\s([-\d.]+) eV"],
}


@pytest.mark.parametrize("field", [fortran, c])
@pytest.mark.parametrize(
    ("layout", "pattern"), [(layout, p) for layout, patterns in LAYOUTS.items() for p in patterns]
)
def test_a_number_that_outgrows_its_field_is_read_right_or_refused(layout, pattern, field):
    def printed(step, energy, time):
        fields = {"step": field(step, 4), "energy": field(energy, 8, 2), "time": field(time, 6, 1)}
        return layout.format(**fields)

    earlier = f"{printed(1, 88.5, 0.5)}\n{printed(2, 51.25, 1.5)}\n"
    assert read(f"{earlier}{printed(3, 7.75, 2.5)}\ndone\n", pattern) == 7.75
    energies = 7.75, 1204.75, -1204.75, 12045.75, -12045.75, 1234567.75
    for last in itertools.product([3, 1000, 10_000], energies, [2.5, 1000.5, 10_000.5]):
        with contextlib.suppress(OutputError):
            assert read(f"{earlier}{printed(*last)}\ndone\n", pattern) == last[1], printed(*last)


@pytest.mark.parametrize(
    ("last", "pattern", "advice"),
    [
        ("f =******* g =  2.50", r"f =\s+(\S+)", "takes an earlier step's number. Print"),
        ("f =-951.25 g =  2.50", r"f =\s+(\S+)", "do without the space"),
        ("f =******* g =*******", r"f =\s+(\S+) g =\s+(\S+)", "earlier step's"),
        ("f =******* g =  2.50", r"f\D+([\d.]+)", "takes a later number"),
        ("   3-951.25  2.50", r"^ +\S+ +(\S+)", "takes a later number"),
        ("   3-951.25  2.50  7.00", r"^ +\S+ +\S+ +(\S+)", "takes a later number"),
        ("   3********", None, "as Fortran prints"),
    ],
)
def test_an_overflow_is_named_with_its_line(last, pattern, advice):
    with pytest.raises(OutputError, match=advice) as caught:
        read(f"f =   1.50 g =  2.50\n{last}\n", pattern)
    assert repr(last.strip()) in str(caught.value)


@pytest.mark.parametrize(
    ("output", "pattern"),
    [
        ("energy  1.5\n*** energy *****", r"energy\s+([\d.]+)"),
        ("  1.5\n****************", r"^\s+([\d.]+)$"),
        ("*** result ***\n 1.5", r"result\D+([\d.]+)"),
        ("**cost**: 1.5", r"cost\D+([\d.]+)"),
        ("x 1.5\nx1 = 3", r"x (\S+)"),
        ("case  1 f = 1.5\ncase 12 f = 2.5\ncase*** f = 3.5", r"case +1 f = (\S+)"),
        ("f =*****\nf =  1.5", r"f =\s+(\S+)"),
        ("f =  1.5\ng =*****", r"f =\s+(\S+)"),
        ("t =  1.0 f =  1.5\nt =***** done", r"f =\s+(\S+)"),
        ("t =***** f =  1.5", r"t =.* f =\s+(\S+)"),
        ("  2.5000-12.5000  1.5000", r"^.{16}(.{8})"),
        ("from 0.5-2.5 f 1.5", r"from \S+ f (\S+)"),
    ],
)
def test_stars_and_full_fields_elsewhere_do_no_harm(output, pattern):
    assert read(output, pattern) == 1.5


@pytest.mark.parametrize("last", ["f =*****", "f =100.5", "f = -2.5"])
def test_a_last_step_that_is_missed_is_found_anywhere_in_a_long_log(last):
    lines = ["some step\n"] * 60
    for place in range(len(lines)):
        text = "".join(["f =  1.5\n", *lines[:place], f"{last}\n", *lines[place:]])
        with pytest.raises(OutputError, match=re.escape(last)):
            matched_rows(Log(io.BytesIO(text.encode())), r"f = +([\d.]+)", reach=40)
