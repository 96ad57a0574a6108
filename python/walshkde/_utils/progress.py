"""A progress bar that appears only once work has turned out to be long."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .types import Verbosity

_QUIET_SECONDS = 1.0


def wants_progress(verbose: Verbosity) -> bool:
    if verbose == "auto":
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if isinstance(verbose, str):
        raise ValueError(f"verbose must be True, False or 'auto', not {verbose!r}.")
    return bool(verbose)


class Progress:
    """Shows the share of the work that is done, the time left, and a note.

    Work is divided into nested portions. The core reports on its pass within the innermost.
    """

    def __init__(self, label: str) -> None:
        self._label = label
        self._started = time.monotonic()
        self._bar: Any = None
        # Where the work that is done ends, and where the current portion does.
        self._done, self._end = 0.0, 1.0
        self.note = ""

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        outer = self._end
        self._end = self._done + share * (outer - self._done)
        try:
            yield
        finally:
            self._done, self._end = self._end, outer
        # The core reports only during long passes, so short ones would never move the bar.
        self(0.0)

    def __call__(self, share_of_pass: float) -> None:
        if (elapsed := time.monotonic() - self._started) < _QUIET_SECONDS:
            return
        from tqdm import tqdm

        done = self._done + share_of_pass * (self._end - self._done)
        if self._bar is None:
            layout = "{desc}: {percentage:3.0f}%|{bar}|{postfix}"
            self._bar = tqdm(total=1.0, desc=self._label, bar_format=layout, leave=False)
        left = tqdm.format_interval(elapsed * (1 - done) / done) if done > 0.01 else "?"
        parts = f"{tqdm.format_interval(elapsed)} gone", f"{left} left", self.note
        self._bar.n = done
        self._bar.set_postfix_str(", ".join(filter(None, parts)))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
