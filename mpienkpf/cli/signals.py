"""What a signal means: stop at the next checkpoint, or else clean up and go."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from mpienkpf.io.safety import atomic

_received: set[int] = set()


def stop_requested() -> bool:
    """Whether this rank was asked to stop. The others may not have been, or not yet."""
    return bool(_received)


def _remember(number: int, frame: FrameType | None) -> None:
    _received.add(number)


def _leave(number: int, frame: FrameType | None) -> None:
    atomic.discard_all()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def install(checkpoints: bool) -> None:
    """Call it again after starting MPI: MPICH takes SIGUSR1 for itself."""
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, _remember if checkpoints else _leave)
    for number in (signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _leave)


def finish() -> None:
    """The work is over, so the exit status must stand.

    Python drops its handlers as it shuts down, just when a launcher that saw another rank exit signals ours.
    """
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def restored() -> Iterator[None]:
    """Give a calling program its own handlers back afterwards."""
    numbers = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
    before = {number: signal.getsignal(number) for number in numbers}
    try:
        yield
    finally:
        _received.clear()
        for number, handler in before.items():
            signal.signal(number, handler)
