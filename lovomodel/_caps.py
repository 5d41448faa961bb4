"""The sizes past which input is refused. docs/formats.md lists them.

Each is far above what a search without derivatives can use, and low enough for a laptop's memory.
scripts/measure_caps.py measures the time and memory below them.
"""

MIB = 2**20

# The entries of x.
MOST_UNKNOWNS = 1_000_000
# NumPy's own limit on the axes of an array that it iterates over.
MOST_AXES = 32
# Variables, black boxes and sets each are objects of their own, which take a kilobyte or more.
MOST_DECLARED = 100_000
# The values or residuals of all black boxes together.
MOST_COMPONENTS = 10_000_000
# Each call has its own copy of x, so a whole evaluation takes their product.
MOST_UNKNOWNS_TIMES_CALLS = 200_000_000
# The numbers of one call: room for that many residuals of three coordinates.
MOST_NUMBERS = 3 * MOST_COMPONENTS
# The components of a run with keep=1, whose result takes 2 kB for each.
MOST_REPORTED = 2_000_000
# The entries that sets join, where a projection takes a dense square matrix of that order.
MOST_JOINED = 10_000
# The variables of an outside solver that keeps square matrices of them, here of 3 GB each.
MOST_DENSE = 20_000
# Copies and dumps take up to ten of Python's 1,000 frames for each level.
DEEPEST_NESTING = 50
# A template, the header of a journal, or the result of a program: text that is read whole.
LARGEST_TEXT = 100 * MIB
# A million numbers at full precision, which TOML's parser takes ten seconds to read.
LARGEST_PROBLEM_FILE = 25 * MIB


def check_count(count: int, most: int, noun: str, advice: str = "") -> None:
    """Raises `ValueError` past the limit."""
    if count > most:
        # Python refuses to print an integer of thousands of digits.
        shown = f"{count:,}" if count < 10**30 else "over 1e30"
        raise ValueError(f"{shown} {noun} are above the limit of {most:,}{advice and '; '}{advice}")
