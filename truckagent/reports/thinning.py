"""Hours of data in a few thousand points."""

import numpy as np

from truckagent.estimation.samples import STEP_S, Floats

MOST_POINTS = 3000
_MOST_STRETCHES = 200
_LARGEST = 1e30  # some tools mark a missing value with the largest float, which no axis can span


class Curve:
    """A signal. Once it is long, each bin of time keeps only its lowest and highest point."""

    def __init__(self, gap_s: float = 1.5 * STEP_S) -> None:
        self._gap_s, self._bin_s = gap_s, 0.0
        self.time_s, self.values = np.empty(0), np.empty(0)

    def add(self, time_s: Floats, values: Floats) -> None:
        known = np.abs(values) < _LARGEST
        self.time_s = np.concatenate([self.time_s, time_s[known]])
        self.values = np.concatenate([self.values, values[known]])
        if len(self.values) > MOST_POINTS:
            self._keep_extremes(max(self._bin_s, 4 * STEP_S))
            while len(self.values) > 0.75 * MOST_POINTS:
                self._keep_extremes(2 * self._bin_s)

    def _keep_extremes(self, bin_s: float) -> None:
        bins = self.time_s // bin_s
        order = np.lexsort((self.values, bins))
        ends = np.flatnonzero(np.diff(bins[order], append=np.inf))
        kept = np.unique(order[np.concatenate([[0], ends[:-1] + 1, ends])])
        self.time_s, self.values, self._bin_s = self.time_s[kept], self.values[kept], bin_s

    def line(self, origin_s: float = 0.0) -> tuple[Floats, Floats]:
        """To plot: NaN marks where the signal was missing."""
        gaps = np.flatnonzero(np.diff(self.time_s) > 2 * self._bin_s + self._gap_s) + 1
        return np.insert(self.time_s - origin_s, gaps, np.nan), np.insert(self.values, gaps, np.nan)


class Rows:
    """Every row at first, then every second, every fourth and so on, and always the last."""

    def __init__(self, columns: int) -> None:
        self._kept = self._last = np.empty((0, columns))
        self._seen, self._stride = 0, 1

    def add(self, rows: Floats) -> None:
        self._kept = np.concatenate([self._kept, rows[-self._seen % self._stride :: self._stride]])
        self._seen += len(rows)
        self._last = rows[-1:] if len(rows) else self._last
        while len(self._kept) > MOST_POINTS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    @property
    def columns(self) -> Floats:
        has_last = (self._seen - 1) % self._stride == 0
        return (self._kept if has_last else np.concatenate([self._kept, self._last])).T


class Stretches:
    """Spans of time. The figures are exact; of the spans, the closest are joined to draw them."""

    def __init__(self) -> None:
        self.count, self.total_s = 0, 0.0
        self.longest = self._latest = (-np.inf, 0.0)  # start and duration
        self.spans: list[list[float]] = []

    def add(self, start_s: float, duration_s: float) -> None:
        self.total_s += duration_s
        if start_s - sum(self._latest) < STEP_S / 2:
            self._latest = (self._latest[0], self._latest[1] + duration_s)
        else:
            self._latest, self.count = (start_s, duration_s), self.count + 1
            self.spans.append([start_s, start_s])
        self.spans[-1][1] = start_s + duration_s
        self.longest = max(self.longest, self._latest, key=lambda span: span[1])
        if len(self.spans) > _MOST_STRETCHES:
            spans = self.spans
            closest = min(range(len(spans) - 1), key=lambda n: spans[n + 1][0] - spans[n][1])
            spans[closest][1] = spans.pop(closest + 1)[1]
