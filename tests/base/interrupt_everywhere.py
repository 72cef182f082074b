"""Sends Ctrl-C to a short run at each line in turn, the executor's own lines too.

It is a script, since the fault that it looks for is a process that never ends.
"""

import faulthandler
import itertools
import signal
import sys
import time
from typing import NamedTuple

from rarevents._base.runner import Outlook, Runner


class Countdown(NamedTuple):
    left: int

    @property
    def finished(self):
        return self.left == 0


def work(state):
    time.sleep(0.002)
    return Countdown(state.left - 1)


def was_interrupted(at_line):
    """False if the run has fewer lines than that."""
    lines = itertools.count()

    def trace(frame, event, _):
        if event == "line" and next(lines) == at_line:
            signal.raise_signal(signal.SIGINT)
        return trace if "concurrent" in frame.f_code.co_filename else None

    with Runner(None, None, False) as runner:
        sys.settrace(trace)
        try:
            runner.finish(work, [Countdown(2)] * 2, lambda _: Outlook(1, 2, "", 0.5, "", ""))
        except KeyboardInterrupt:
            return True
        finally:
            sys.settrace(None)
    assert next(lines) <= at_line, f"the Ctrl-C at line {at_line} was lost"
    return False


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    faulthandler.dump_traceback_later(60, exit=True)
    count = sum(1 for _ in itertools.takewhile(was_interrupted, itertools.count()))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    print(count)
