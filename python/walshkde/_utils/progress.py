"""A progress bar that appears only once work has turned out to be long."""

import sys
import time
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
    """Shows how far the current pass over the data is, and a note about the whole."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._started = time.monotonic()
        self._bar: Any = None
        self.note = ""

    def __call__(self, done: float) -> None:
        if self._bar is None:
            if time.monotonic() - self._started < _QUIET_SECONDS:
                return
            from tqdm import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(
                total=1.0, desc=self._label, bar_format=layout, leave=False, miniters=0
            )
        self._bar.set_postfix_str(self.note, refresh=False)
        self._bar.n = done
        self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
