"""Journals that an editor, a shell or a crash has been at."""

import contextlib
import gzip
import json
import random
import re

import pytest

import lovomodel as lm


@pytest.fixture
def paid():
    return []


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def run(line, sweep, path, paid):
    problem = line(lambda x: paid.append(x[0]) or (x[0] - 4) ** 2)
    return lambda points=3, **more: problem.solve(sweep(points=points), journal=path, **more)


@pytest.fixture
def text(run, path):
    run()
    path.with_suffix(".jsonl.lock").unlink(missing_ok=True)
    return path.read_text()


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r", "\r\n", "\r\r\n", " \n\t\n"])
@pytest.mark.parametrize("frame", ["{}\n", "{}", "\n\n{}\n\n"])
def test_a_journal_opens_and_grows_as_it_was_saved(run, path, paid, text, codec, ending, frame):
    saved = frame.format(text.rstrip()).replace("\n", ending).encode(codec)
    path.write_bytes(saved)
    assert run(points=5).fun == 0
    assert paid == [0, 1, 2, 3, 4, 5]
    assert path.read_bytes().startswith(saved)
    assert path.read_bytes().decode(codec).count("crc32") == lm.read_journal(path).nfev == 6


@pytest.mark.parametrize("torn", ['{"component":"f0","x":[4', '{"comp\r', "\0" * 9, "\x1a"])
def test_one_torn_line_is_dropped(run, path, text, torn):
    path.write_bytes((saved := text.replace("\n", "\r").encode()) + torn.encode())
    run()
    assert path.read_bytes() == saved


def last(old, new):
    return lambda text: new.join(text.rsplit(old, 1))


def pretty(text):
    return "\n".join(json.dumps(json.loads(line), indent=2) for line in text.splitlines())


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text.replace("\n", " "), "line 1: several records"),
        (lambda text: text.replace("\n", "\u2028"), "line 1: several records"),
        (last("\n{", "{"), "line 4: several records"),
        (lambda text: last("\n{", "{")(text)[:-9], "line 4: several records"),
        (lambda text: last("[1.0]", "[1.5]")(text).rstrip(), "line 5: .* checksum"),
        (last('"crc32"', "“crc32”"), "line 5: .*typographic quotes"),
        (last(',"keep"', ',\n"keep"'), "line 5: it is cut short, or wrapped"),
        (last("}", "},"), "line 5: it is not JSON at column"),
        (last('"f0"', '"g"'), "component 'g' is not in the header"),
        (last('"keep":1,', ""), "no field 'keep'"),
        (last("[3.0]", "[3.0,1]"), "x has 2 entries"),
        (last("[3.0]", "[" * 9999 + "]" * 9999), "nested too deeply"),
        (last("[1.0]", "[" + "1," * 1_100_000 + "1]"), "far more numbers"),
        (lambda text: text + " " * 17 * 2**20 + "x", "line 6: .*limit of 16 MiB"),
        (lambda text: text + "my note\n", "line 6: 'my note' is no record"),
        (lambda text: text + "=======\n" + text, "line 6: .*merge conflict"),
        (lambda text: text + text, "line 6: .*second header"),
        (lambda text: "# reactor\n" + text, "'# reactor' stands above the header"),
        (lambda text: text.partition("\n")[2], "its header is lost"),
        (pretty, "spread over several lines"),
        (lambda text: gzip.compress(text.encode()), "gzip archive"),
        (last('"size":1', '"size":10000000000'), "line 1: .*above the limit"),
        (last('"size":1', '"size":1,"support":[5]'), "line 1: .*support"),
    ],
)
def test_a_refusal_names_the_cause_and_changes_nothing(run, path, text, edit, cause):
    path.write_bytes(saved := new if isinstance(new := edit(text), bytes) else new.encode())
    for use in run, lambda: lm.read_journal(path):
        with pytest.raises(lm.JournalError, match=cause):
            use()
    assert path.read_bytes() == saved
    assert list(path.parent.iterdir()) == [path]


def test_no_edit_makes_a_run_drop_a_whole_call(run, path, text):
    rng = random.Random(0)
    for _ in range(300):
        saved = text
        for _ in range(rng.randint(1, 3)):
            at = rng.choice([*(m.start() for m in re.finditer("\n", saved)), rng.randrange(400)])
            insert = rng.choice(["", "\r", "\0", " ", "\n", '"', "}", "\x85", "\f"])
            saved = saved[:at] + insert + saved[at + rng.choice([0, 1, 1, 20]) :]
        path.write_bytes(saved.encode())
        with contextlib.suppress(lm.JournalError):
            run(points=0)
        after = path.read_bytes().decode()
        assert all(call in after for call in re.findall(r'{"component"[^{}]*crc32":\d+}', saved))


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_journal_that_is_saved_during_its_run_loses_nothing(run, path, is_replaced):
    def save(snapshot):
        if snapshot.nfev == 2:
            saved = path.read_bytes().replace(b"\n", b"\r\n").rstrip()
            if is_replaced:
                path.unlink()
            path.write_bytes(saved)

    run(points=5, callback=save)
    assert lm.read_journal(path).nfev == 6


def test_the_advice_after_a_stop_is_to_use_the_journal(run):
    assert "Run it again unchanged" in run(callback=lambda snapshot: True).message
