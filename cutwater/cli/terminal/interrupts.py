"""Makes Ctrl-C end a command with one line wherever it lands, or ask a service to stop.

Imports and numba's compiler run Python from C, which turns a KeyboardInterrupt into another error or drops
it. This module imports next to nothing, since Ctrl-C gives a traceback until it is loaded.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_RETRY_SECONDS = 0.01
_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM


@contextmanager
def quiet_interrupts() -> Iterator[None]:
    """After a SIGINT, any exception that leaves the block becomes click's "Aborted!" and exit status 1."""
    is_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted = True
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = _repeat_dropped_interrupt
    try:
        yield
    except (KeyboardInterrupt, Exception) as failure:
        if not (is_interrupted or isinstance(failure, KeyboardInterrupt)):
            raise
        sys.exit("\nAborted!")
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # nothing is left to catch it while Python shuts down


def _repeat_dropped_interrupt(dropped: "sys.UnraisableHookArgs") -> None:
    def repeat() -> None:
        time.sleep(_RETRY_SECONDS)
        _thread.interrupt_main()

    if dropped.exc_type is KeyboardInterrupt:
        _thread.start_new_thread(repeat, ())
    else:
        sys.__unraisablehook__(dropped)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Give an event that the first SIGINT or SIGTERM sets. A second signal ends the process."""
    stop = threading.Event()

    def ask_to_stop(*_: object) -> None:
        for each in _STOP_SIGNALS:
            signal.signal(each, signal.SIG_DFL)
        stop.set()

    before = {each: signal.signal(each, ask_to_stop) for each in _STOP_SIGNALS}
    try:
        yield stop
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
