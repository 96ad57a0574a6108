"""The entry point: every failure ends as a line or two on standard error."""

import signal
import sys
import warnings
from typing import Any, NoReturn

import click

from .commands import walshkde


def main() -> NoReturn:
    warnings.showwarning = _show_warning
    # As an exception, so that a half-written output is removed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        walshkde.main(prog_name="walshkde", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        _fail(error.format_message(), 2, prefix="")
    except click.ClickException as error:
        _fail(f"{' '.join(error.format_message().split())} See --help.", 2)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted.", 128 + signal.SIGINT)
    except MemoryError:
        _fail("out of memory.", 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error), 1)
    except Exception as error:
        expected = isinstance(error, ValueError | ImportError)
        _fail(" ".join((str(error) if expected else repr(error)).split()), 1)
    sys.exit(0)


def _fail(message: str, status: int, prefix: str = "walshkde: error: ") -> NoReturn:
    click.echo(prefix + message, err=True)
    sys.exit(status)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"walshkde: warning: {' '.join(str(message).split())}", err=True)
