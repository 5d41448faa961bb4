"""An ordinary run on a thread of its own, which pauses for each outcome.

Outside packages own their loops, so they cannot be turned into generators.
"""

import itertools
import os
import threading
from contextlib import ExitStack, closing
from dataclasses import replace

from lovomodel._errors import UsageError
from lovomodel._evaluation.answers import Answers
from lovomodel._evaluation.asked import Asked, Turns
from lovomodel._evaluation.call import Call, Outcome
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.journal.journal import Journal
from lovomodel._evaluation.pools.waiting_pool import WaitingPool
from lovomodel._evaluation.settings import Settings
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.outcome import build_result
from lovomodel._solving.registry import resolve
from lovomodel._solving.result import Result
from lovomodel._solving.run import rules_for, run_to_end, with_budget
from lovomodel._solving.solver import Report, Solver

_UNFINISHED = "The study is not finished: calls are waiting. This is the best point so far."


class PausedRun:
    """A run in which up to `settings.workers` calls wait at once. Threads may share it.

    Args:
        wait: The seconds to wait for a journal that is in use.
    """

    def __init__(
        self, problem: FlatProblem, solver: str | Solver, settings: Settings, wait: float = 0.0
    ) -> None:
        self._solver, self._seed = resolve(solver, problem, settings.asynchronous), settings.seed
        self._problem, self._width = problem, settings.workers or 1
        settings = with_budget(problem, self._solver, settings)
        self._rules = replace(rules_for(problem, settings), journal=None)
        self._lock, self._process, self._is_closed = threading.RLock(), os.getpid(), False
        with ExitStack() as stack:
            self._prepare(*self._open())  # first, so that a refused `known` begins no journal
            stack.callback(self._close_evaluator)
            answers = Answers(self._evaluator.problem, settings.journal, wait)
            self._answers = stack.enter_context(closing(answers))
            self._resources = stack.pop_all()
        try:
            self._start(self._answers.turns)
        except BaseException:
            self.close()
            raise

    @property
    def unused(self) -> int:
        """How many of the saved answers the run has not asked for."""
        if self._rules.is_asynchronous:
            return 0  # it uses all but those that were told after its end
        return len(self._answers) - self._evaluator.preview().nfev

    @property
    def has_left_path(self) -> bool:
        """Whether the solver has started again from the saved answers, and has no new one yet."""
        trail = self._evaluator.trail
        return trail is not None and trail.is_new_stage and not self._rules.is_asynchronous

    def ask(self) -> dict[str, Asked]:
        with self._checked_lock():
            self._check_open()
            calls = self._waiting()
            return self._left_over(calls) or self._answers.ask(calls[: self._width])

    def tell(self, id_: str, value: object) -> None:
        with self._checked_lock():
            self._check_open()
            if not self._answers.awaits(id_):
                self.ask()  # the journal may have come without its list of asked calls
            origin = self._answers.asked(id_).origin
            black_box, key, outcome = self._answers.tell(id_, value)
            is_on_path = self._rules.is_asynchronous or origin == self._evaluator.origin
            if is_on_path and self._pool.awaits(black_box, key):
                self._give(black_box, key, outcome)
            elif self._rules.is_asynchronous and not self._move():
                self._release()  # the value is saved, and the result stands
            else:
                self._start_again()

    def result(self) -> Result:
        with self._checked_lock():
            if self._waiting():
                report = replace(self._report, status=Status.INTERRUPTED, message=_UNFINISHED)
                return build_result(
                    self._evaluator.preview(), report, self._solver.label, self._seed
                )
            assert isinstance(self._ending, Result)
            return self._ending

    def close(self) -> None:
        """End the run where it would next wait, or at once if Ctrl-C has left it computing."""
        if os.getpid() != self._process:
            return  # a fork has no thread, and the lock on the journal is its parent's
        if threading.current_thread() is self._thread:  # as the garbage collector may do
            threading.Thread(target=self.close, daemon=True).start()
            return
        with self._lock:
            if self._is_closed:
                return
            self._is_closed = True
            with self._resources:
                self._end_thread()

    def _open(self) -> tuple[WaitingPool, Evaluator]:
        pool = WaitingPool(self._width)
        return pool, Evaluator(self._problem, replace(self._rules, pool=pool))

    def _prepare(self, pool: WaitingPool, evaluator: Evaluator) -> None:
        self._pool, self._evaluator = pool, evaluator
        self._report, self._untaken = Report(), 0
        self._ending: Result | BaseException | None = None
        # A daemon, as the interpreter would wait for any other thread before it could close this.
        self._thread = threading.Thread(target=self._work, name="lovomodel study", daemon=True)

    def _start(self, saved: Turns | None = None) -> None:
        """An asynchronous run follows its `saved` turns if it can."""
        journal, turns = self._answers.journal, None
        if journal is not None:
            if self._rules.is_asynchronous:
                turns = saved or self._first_turns(journal)
            # The evaluator does not open the journal, but a result's advice names it.
            rules = replace(self._evaluator.rules, told=journal, journal=journal.path, turns=turns)
            self._evaluator.rules = rules
        self._answers.turns = turns
        self._thread.start()
        self._pool.waiting()
        if journal is not None and turns and saved and not self._follows(journal, saved):
            self._start_again()

    def _first_turns(self, journal: Journal) -> Turns:
        """Those of a new stage, which learns from all that has been told."""
        journal.refresh()
        stage = max((line.origin.stage + 1 for line in journal.lines), default=0)
        return Turns(stage, len(journal.lines), tuple(self._answers.waiting.values()))

    def _follows(self, journal: Journal, turns: Turns) -> bool:
        """Tell the saved calls again in their turns. Returns whether the run asks for them all."""
        lines, ends = journal.lines, (turns.inherited, *turns.ends)
        if not 0 <= ends[0] <= ends[-1] <= len(lines):
            return False
        outcomes = [entry.outcome for entry in journal.first_entries(len(lines))]

        def give(first: int, last: int) -> bool:
            for line, outcome in zip(lines[first:last], outcomes[first:last], strict=True):
                if not self._pool.awaits(*line.call):
                    return False
                self._pool.give(*line.call, outcome)
            return True

        for first, last in itertools.pairwise(ends):
            if not give(first, last):
                return False
            self._pool.waiting()
        origin, since = self._evaluator.origin, lines[ends[-1] :]
        if not (calls := self._pool.waiting()):
            # After an error the call is asked for again. After a result, any others came late.
            is_late = all(line.origin.run == origin.run for line in since)
            return is_late and isinstance(self._ending, Result)
        asked = {id_ for id_, call in self._answers.waiting.items() if call.origin == origin}
        self._untaken = len(since)
        return asked <= self._answers.by_id(self._as_asked(calls)).keys() and give(
            ends[-1], len(lines)
        )

    def _give(self, black_box: int, key: bytes, outcome: Outcome) -> None:
        self._pool.give(black_box, key, outcome)
        self._untaken += 1

    def _move(self) -> list[Call]:
        """Let the run take in what has been told, and note that turn."""
        if self._untaken and (turns := self._answers.turns) is not None:
            end = (turns.ends or [turns.inherited])[-1] + self._untaken
            self._answers.turns = turns._replace(ends=(*turns.ends, end))
        self._untaken = 0
        return self._pool.waiting()

    def _start_again(self) -> None:
        """Take in an answer for which the run did not wait, as a new process would."""
        opened = self._open()  # if that fails, the run goes on as it is
        self._end_thread()
        self._close_evaluator()
        self._prepare(*opened)
        self._start()

    def _end_thread(self) -> None:
        stop = Stop(Status.INTERRUPTED, _UNFINISHED)
        if not self._pool.is_paused:
            self._evaluator.halt(stop)
        self._pool.refuse(stop)
        if self._thread.is_alive():
            self._thread.join()

    def _close_evaluator(self) -> None:
        self._evaluator.close()

    def _left_over(self, calls: list[Asked]) -> dict[str, Asked]:
        """If this run handed out calls on another path, those. They may be under way."""
        if not calls or self._rules.is_asynchronous or (trail := self._evaluator.trail) is None:
            return {}
        own = {id_: c for id_, c in self._answers.waiting.items() if trail.owns(c.origin)}
        if own.keys() <= self._answers.by_id(calls).keys():
            return {}
        return dict(list(own.items())[: self._width])

    def _checked_lock(self) -> threading.RLock:
        if threading.current_thread() is self._thread or os.getpid() != self._process:
            raise UsageError(
                "A Study cannot be used from its own callback, or from a forked process. "
                "Send the calls to your workers, and tell their values where you asked."
            )
        return self._lock

    def _check_open(self) -> None:
        if self._is_closed:
            raise UsageError("This Study is closed. To go on, open a new one on the same journal.")

    def _waiting(self) -> list[Asked]:
        calls = self._move()
        if not calls:
            self._thread.join()
            self._release()
        if isinstance(self._ending, BaseException):
            raise self._ending
        return self._as_asked(calls)

    def _as_asked(self, calls: list[Call]) -> list[Asked]:
        user_point = self._evaluator.problem.transform.user_point
        origin = self._evaluator.origin
        return [Asked(call.black_box, user_point(call.x).copy(), origin) for call in calls]

    def _release(self) -> None:
        if self._answers.is_complete:  # a notebook may keep a finished study for long
            self._answers.close()

    def _work(self) -> None:
        try:
            self._ending = run_to_end(self._solver, self._evaluator, self._seed, self._report)
        except BaseException as error:
            self._ending = error
        finally:
            self._pool.close()
