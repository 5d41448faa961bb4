"""The manual's scripts for Slurm, on a stand-in that keeps to the man pages of Slurm 22.05."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("bash"), reason="the scripts are for bash")

PAGE = Path(__file__).parents[2] / "docs/ask-and-tell.md"
SBATCH = """#!/bin/bash
[ -e full ] && [ "$(wc -l < queue)" -ge "$(cat full)" ] && exit 1
printf '%q ' "$@" >> queue
echo >> queue
[ "$1" = --parsable ] || printf 'Submitted batch job '
wc -l < queue
"""
# Slurm signals a job's steps, and the batch script may outlive them.
SIMULATE = """#!/bin/bash
echo "$1" >> paid
case $1:$(grep -cx "$1" paid) in
    crashing:*) echo 1; exit 3 ;;
    preempted:1) echo 1; kill -TERM $$ ;;
    cancelled:1) echo 1; kill -TERM 0 ;;
    endless:*) kill -KILL $$ ;;
    untold:1 | late:3) mv plant.toml away.toml ;;
    late:*) kill -KILL $$ ;;
    talkative:*) echo meshing ;;
esac
echo "$3"
"""


class Job(NamedTuple):
    id: int
    options: dict[str, str]
    command: list[str]


class Queue:
    def __init__(self, folder, components):
        self.folder, self.ended = folder, set()
        scripts = dict(re.findall(r'```bash title="(.+?)"\n(.*?)```', PAGE.read_text(), re.DOTALL))
        for name, text in (scripts | {"sbatch": SBATCH, "simulate": SIMULATE}).items():
            (folder / name).write_text(text)
            (folder / name).chmod(0o755)
        (folder / "plant.toml").write_text(
            "variables = [{ name = 'x', start = [1, -2.5] }]\n"
            + "".join(f"components.{name} = {{}}\n" for name in components)
            + f"solve = {{ journal = 'run.jsonl', workers = 8, budget = {len(components)} }}"
        )

    def shell(self, command, **env):
        path = os.pathsep.join(map(str, [self.folder, Path(sys.executable).parent]))
        env = os.environ | env | {"PATH": path + os.pathsep + os.environ["PATH"]}
        subprocess.run(command, cwd=self.folder, env=env, start_new_session=True, timeout=120)

    def pending(self):
        for id_, line in enumerate((self.folder / "queue").read_text().splitlines(), 1):
            words = shlex.split(line)
            at = next(i for i, word in enumerate(words) if not word.startswith("-"))
            directives = re.findall(r"^#SBATCH (.*)", (self.folder / words[at]).read_text(), re.M)
            options = [
                word.partition("=")[::2] for word in " ".join(directives).split() + words[:at]
            ]
            if id_ not in self.ended:
                yield Job(id_, dict(options), [f"./{words[at]}", *words[at + 1 :]])

    def drain(self, requeues=False):
        """Run the latest job that may start, so that a missing dependency shows."""
        while jobs := list(self.pending()):
            assert jobs[-1].id < 30, "the rounds do not end"
            job = next(job for job in reversed(jobs) if not is_held(job, jobs))
            for _ in range(2 if requeues and "--no-requeue" not in job.options else 1):
                self.shell(job.command, SLURM_JOB_ID=str(job.id))
            if (self.folder / "away.toml").exists():
                (self.folder / "away.toml").rename(self.folder / "plant.toml")
            self.ended.add(job.id)

    def paid(self):
        return Counter((self.folder / "paid").read_text().split())

    def told(self):
        calls = map(json.loads, (self.folder / "run.jsonl").read_text().splitlines()[1:])
        return sorted((call["component"], call.get("output", "failed")) for call in calls)


def is_held(job, jobs):
    namesakes = [
        other for other in jobs if other.options["--job-name"] == job.options["--job-name"]
    ]
    return job.options.get("--dependency") == "singleton" and namesakes[0] != job


def test_only_a_failure_of_the_simulator_or_three_lost_jobs_fail_a_call(tmp_path):
    queue = Queue(tmp_path, ["cancelled", "crashing", "endless", "preempted", "untold"])
    queue.shell(["sbatch", "round.sh"])
    queue.drain()
    assert queue.paid() == {
        "cancelled": 2,
        "crashing": 1,
        "endless": 3,
        "preempted": 2,
        "untold": 1,
    }
    assert queue.told() == [
        ("cancelled", [-2.5]),
        ("crashing", ["NaN"]),
        ("endless", "failed"),
        ("preempted", [-2.5]),
        ("untold", [-2.5]),
    ]


def test_no_call_is_paid_twice_if_jobs_are_requeued_or_a_round_is_cut_short(tmp_path):
    queue = Queue(tmp_path, ["first", "second"])
    (tmp_path / "full").write_text("2")
    queue.shell(["sbatch", "round.sh"])
    queue.drain(requeues=True)
    assert queue.told() == [("first", [-2.5])]
    (tmp_path / "full").unlink()
    queue.shell(["sbatch", "round.sh"])
    queue.drain(requeues=True)
    assert queue.told() == [("first", [-2.5]), ("second", [-2.5])]
    assert queue.paid() == {"first": 1, "second": 1}
    assert (tmp_path / "queue").read_text().count("round.sh") == 3


def test_the_value_of_a_third_job_is_told_though_that_job_could_not_tell_it(tmp_path):
    queue = Queue(tmp_path, ["late"])
    queue.shell(["sbatch", "round.sh"])
    queue.drain()
    assert queue.paid() == {"late": 3}
    assert queue.told() == [("late", [-2.5])]


def test_a_refused_value_stops_the_rounds_until_it_is_mended(tmp_path):
    queue = Queue(tmp_path, ["talkative"])
    queue.shell(["sbatch", "round.sh"])
    queue.drain()
    assert queue.told() == []
    (value,) = (tmp_path / "plant.calls").glob("*.value")
    value.write_text(value.read_text().removeprefix("meshing"))
    queue.shell(["sbatch", "round.sh"])
    queue.drain()
    assert queue.paid() == {"talkative": 1}
    assert queue.told() == [("talkative", [-2.5])]
