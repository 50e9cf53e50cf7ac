"""Signals that ask a run to save and stop. Importing this is quick, so the command can listen early."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

received: set[signal.Signals] = set()


@contextmanager
def listening(*signals: signal.Signals) -> Iterator[None]:
    """Note these signals in `received`, in place of what they would do."""
    if threading.current_thread() is not threading.main_thread():
        signals = ()
    before = {
        number: signal.signal(number, lambda number, _: received.add(signal.Signals(number)))
        for number in signals
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        received.difference_update(signals)
