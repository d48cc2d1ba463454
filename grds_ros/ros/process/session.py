"""An rclpy context with its executor and nodes, which a signal ends between two callbacks."""

import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import Any, TypeVar

import rclpy
from rclpy.context import Context
from rclpy.exceptions import InvalidHandle
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from grds_ros.bootstrap.isolation import no_shared_memory_files
from grds_ros.bootstrap.signals import handling
from grds_ros.errors import InputError

AnyNode = TypeVar("AnyNode", bound=Node)

NO_LOG_FILE = ("--ros-args", "--disable-external-lib-logs")
_SIGNAL_POLL = 0.2  # Seconds. Python sees no signal while an executor waits.


class Session:
    """Made by `ros_session`."""

    def __init__(self, context: Context, signals: list[int]) -> None:
        self._context = context
        self._signals = signals
        self._executor = _executor(context)
        self._nodes: list[Node] = []

    def add(self, create: Callable[..., AnyNode], *args: Any, **options: Any) -> AnyNode:
        """Return `create(*args, context=..., **options)`, which now lives in this session."""
        _raise_for(self._signals)
        # The middleware starts with the first node.
        with nullcontext() if self._nodes else no_shared_memory_files():
            node = create(*args, context=self._context, **options)
        self._nodes.append(node)
        self._executor.add_node(node)
        return node

    def spin(self, seconds: float = math.inf, until: Callable[[], object] = bool) -> bool:
        """Run callbacks for `seconds`, or return True as soon as `until()` holds.

        SIGINT raises KeyboardInterrupt here, and SIGTERM raises SystemExit(143).
        """
        deadline = time.monotonic() + seconds
        while True:
            _raise_for(self._signals)
            if until():
                return True
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            # An event may still be queued for an entity that a callback has since destroyed.
            # The default executor skips it; the events executor raises.
            with suppress(InvalidHandle):
                self._executor.spin_once(timeout_sec=min(left, _SIGNAL_POLL))

    def _close(self) -> None:
        self._executor.shutdown()
        for node in self._nodes:
            node.destroy_node()


@contextmanager
def ros_session(args: Sequence[str] = NO_LOG_FILE) -> Iterator[Session]:
    """Open a context of its own, in the domain that os.environ selects, with ROS arguments."""
    signals: list[int] = []
    with ExitStack() as cleanup:
        for number in (signal.SIGINT, signal.SIGTERM):
            cleanup.enter_context(handling(number, lambda caught, _: signals.append(caught)))
        context = Context()
        try:
            rclpy.init(
                args=list(args), context=context, signal_handler_options=SignalHandlerOptions.NO
            )
        except RuntimeError as error:  # A bad argument, parameter file or ROS_DOMAIN_ID.
            raise InputError(" ".join(str(error).split())) from error
        cleanup.callback(context.destroy)
        cleanup.callback(context.try_shutdown)
        session = Session(context, signals)
        cleanup.callback(session._close)
        yield session
    _raise_for(signals)


def _raise_for(signals: list[int]) -> None:
    if signals:
        first = signals[0]
        signals.clear()
        raise KeyboardInterrupt if first == signal.SIGINT else SystemExit(128 + first)


def _executor(context: Context) -> Executor:
    """Prefer the events executor, which takes a third of the CPU. Early Jazzy lacks it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    return EventsExecutor(context=context)
