"""The two ends of a lossless edge: sequence numbers, credit, counted gaps and an acknowledged end.

ZeroMQ's own high-water mark cannot serve as credit: kernel buffers come on top of it, and a message that it
has taken is not known to have arrived.
"""

from collections import deque
from collections.abc import Callable
from math import inf, nextafter
from pathlib import Path
from time import perf_counter
from typing import Any

from ..errors import NodeError
from ..streams import Description, Epochs, Events, Gap, Signal
from .seam import Seam, Trail
from .spool import Spool, weight
from .wire import MAX_FRAME, Credit, End, Hello, Mark, encode

WINDOW = 4 * 2**20
"""Bytes that may be on their way or unread, on one edge."""
_LEAST = WINDOW // 256  # What the smallest message counts for, which bounds their number too.

Post = Callable[[bytes], Any]


class Sender:
    """The producer's end. It never blocks: what the window has no room for waits in a spool.

    With `buffer` None the source can wait, and the owner stops feeding the producer while `on_congestion`
    says so. Otherwise new data gives way to a gap while the oldest has waited more than `buffer` seconds.
    `on_overflow` gets None when that begins, and the gap when it is over.
    """

    def __init__(
        self,
        number: int,
        post: Post,
        buffer: float | None,
        folder: Path | None,
        on_congestion: Callable[["Sender", bool], None],
        on_overflow: Callable[[Gap | None], None],
        collect_credit: Callable[[], None],
    ) -> None:
        self.number = number
        self.ready = self.done = False
        self._post, self._buffer = post, buffer
        self._on_congestion, self._on_overflow = on_congestion, on_overflow
        self._collect_credit = collect_credit
        self._backlog = Spool(folder)
        self._blocked = False
        self._accepted = self._sent = 0
        self._in_flight: deque[tuple[int, bytes, int]] = deque()
        self._room = WINDOW
        # Credit is asked for now and then, not for each message: sequence number -> when it was asked.
        self._asked: dict[int, float] = {}
        self._unasked_room = WINDOW // 4
        self._ask_by = self._deadline = inf
        self._plain_until = -inf
        self._patient = False
        self._end = -1
        self._rate = 0.0
        self._missing: Gap | None = None

    def greet(self, restarts: int) -> None:
        """Open the edge. Each restart numbers its messages far beyond the last one's."""
        self._accepted = self._sent = restarts << 40
        self.send(Hello())

    def resend(self, post: Post) -> None:
        """Send again what is not acknowledged: the link was cut, or the consumer has restarted."""
        self._post = post
        for _, frame, _ in self._in_flight:
            post(frame)

    def send(self, message: Any) -> None:
        kind = type(message)
        moment = perf_counter()
        if kind is Signal and moment < self._plain_until and (size := message.data.nbytes) <= WINDOW:
            # The usual case, with as few steps before the sending as can be: a chunk that there is room for.
            sequence = self._sent + 1
            ask = size >= self._unasked_room or moment > self._ask_by
            self._post(frame := encode(message, self.number, sequence, ask))
            self._accepted = self._sent = sequence
            size = max(len(frame), _LEAST)
            self._in_flight.append((sequence, frame, size))
            self._room -= size
            self._unasked_room -= size
            if ask:
                self._ask(sequence, moment)
            if ask or self._room <= 0:
                self._review()
        else:
            self._send(message, kind, moment)
            self._review()

    def _send(self, message: Any, kind: type, moment: float) -> None:
        if moment > self._deadline:
            self._collect_credit()  # It may be this process that is slow, with the credit lying unread.
        if self.done:
            return
        if moment > self._deadline and not self._patient and kind in (Signal, Events, Epochs, Mark):
            if kind is not Mark:
                self._drop(message)
            return
        if self._missing is not None:
            self._close_gap(message)
        size = max(weight(message), _LEAST)
        if size > MAX_FRAME:
            raise NodeError(f"a chunk may have up to {MAX_FRAME >> 20} MiB, not {size >> 20}. Use smaller chunks.")
        sequence = self._accepted = self._accepted + 1
        self._unasked_room -= size
        if self._unasked_room <= 0 or moment > self._ask_by or kind is End or kind is Hello:
            self._ask(sequence, moment)
            self._end = sequence if kind is End else self._end
        if kind is Description:
            self._rate = message.rate if message.kind == "signal" else 0.0
        try:
            if self._room > 0 and not self._blocked:
                self._transmit(message, size)
            else:
                self._backlog.append(message)
                self._set_blocked(True)
        except Exception:
            self._accepted -= 1  # The node fails, and the end of its stream takes this number.
            raise

    def credit(self, sequence: int, credit: Credit) -> None:
        self.ready = True
        while self._in_flight and self._in_flight[0][0] <= sequence:
            acknowledged, _, size = self._in_flight.popleft()
            self._room += size
            self._asked.pop(acknowledged, None)
            self.done |= acknowledged == self._end
        while self._room > 0 and self._backlog:
            message = self._backlog.popleft()
            self._transmit(message, max(weight(message), _LEAST))
        if not self._backlog:
            self._set_blocked(False)
        if credit.busy:
            self._patient = True
        elif self._patient and not self._backlog:
            self._patient = False
            self._asked = dict.fromkeys(self._asked, perf_counter())
        self._set_deadline()
        self._review()

    def abandon(self) -> None:
        """The consumer is gone."""
        self.ready = self.done = True
        self._backlog.clear()
        self._in_flight.clear()
        self._set_blocked(False)
        self._review()

    def waited(self) -> float:
        """About how many seconds the oldest live message has been waiting."""
        return 0.0 if self._buffer is None or self.done else max(0.0, perf_counter() - self._deadline + self._buffer)

    def _transmit(self, message: Any, size: int) -> None:
        sequence = self._sent + 1
        frame = encode(message, self.number, sequence, sequence in self._asked)
        self._post(frame)
        self._sent = sequence
        self._in_flight.append((sequence, frame, size))
        self._room -= size

    def _ask(self, sequence: int, moment: float) -> None:
        self._asked[sequence] = moment
        self._unasked_room = WINDOW // 4
        if self._buffer is not None:
            self._ask_by = moment + min(self._buffer / 8, 1.0)
            self._set_deadline()

    def _review(self) -> None:
        plain = self._room > 0 and not (self.done or self._blocked or self._missing)
        self._plain_until = self._deadline if plain else -inf

    def _set_deadline(self) -> None:
        if self._buffer is not None:
            self._deadline = next(iter(self._asked.values()), inf) + self._buffer

    def _set_blocked(self, blocked: bool) -> None:
        if blocked != self._blocked:
            self._blocked = blocked
            if self._buffer is None:
                self._on_congestion(self, blocked)

    def _drop(self, chunk: Signal | Events | Epochs) -> None:
        if self._missing is None:
            self._on_overflow(None)
        start, count = (self._missing.start, self._missing.count) if self._missing else (chunk.time, 0)
        stop = chunk.newest + 1 / self._rate if self._rate else nextafter(chunk.newest, inf)
        self._missing = Gap(start, stop, count + len(chunk), "the reader fell behind by more than the buffer")

    def _close_gap(self, following: Any) -> None:
        gap, self._missing = self._missing, None
        assert gap is not None
        if isinstance(following, Signal | Gap):
            after = following.time if isinstance(following, Signal) else following.start
            gap = Gap(gap.start, after if self._rate else min(after, gap.stop), gap.count, gap.reason)
        self._on_overflow(gap)
        self.send(gap)


class Receiver:
    """The consumer's end. It grants credit for what the node has dealt with, not for what has arrived.

    `on_gap` hears of each gap that is delivered, and whether it began here, at the seam of a restart.
    """

    def __init__(
        self, number: int, post: Post, deliver: Callable[[Any], None], on_gap: Callable[[Gap, bool], None]
    ) -> None:
        self.number, self.post = number, post
        self.done = False
        self.waiting: deque[tuple[int, bool, Any]] = deque()
        """Messages that arrived while the node's own readers had no room."""
        self.trail = Trail()
        self._deliver, self._on_gap = deliver, on_gap
        self._seam: Seam | None = None
        self._arrived = self._taken = 0

    def arrive(self, sequence: int, message: Any) -> bool:
        """Whether this is the message that is due. One that is not was sent again, or will be."""
        if sequence != self._arrived + 1 and not (type(message) is Hello and sequence > self._arrived):
            return False
        self._arrived = sequence
        return True

    def take(self, sequence: int, wants_credit: bool, message: Any) -> None:
        self._taken = max(sequence, self._taken)
        if type(message) is Hello:
            self._seam = Seam(self.trail) if sequence > 1 else None
        elif self._seam is None:
            self._pass(message)
        else:
            mending = self._seam.is_open
            for mended in self._seam.mend(message):
                if type(mended) is Signal and self.trail.newest > -inf:
                    mended.index = self.trail.index
                self._pass(mended, mending)
        if wants_credit:
            self.grant()

    def grant(self, busy: bool = False) -> None:
        self.post(encode(Credit(busy), self.number, self._taken))

    def break_off(self) -> None:
        """The producer is gone: end the stream after what has arrived."""
        self.waiting.append((0, False, End(failed=True)))

    def _pass(self, message: Any, mending: bool = False) -> None:
        if not self.done:
            self._deliver(message)
            self.trail.note(message)
            self.done = type(message) is End
            if type(message) is Gap:
                self._on_gap(message, mending)
