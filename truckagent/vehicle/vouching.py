"""A controller's or a dispatcher's word that the load is unchanged, for the estimator."""

import math

from truckagent.estimation.loads.stops import Hint, Journey
from truckagent.vehicle.unchanged import FRAME_HOLDS_S

_LONG_AGO_S = 1e7
_FRAME_PERIOD_S = 0.9  # a faster sender must not cost more estimates


class Vouching:
    def __init__(self) -> None:
        self._word: Hint | None = None
        self._replaces = False  # all earlier words
        self._framed_s = -math.inf

    def by_request(self, now_s: float, for_s: float) -> None:
        """The load is as last weighed, and stays so for this long. 0 takes the word back."""
        self._word = Hint("unchanged", now_s - _LONG_AGO_S, now_s + for_s) if for_s else None
        self._replaces = True

    def by_frame(self, time_s: float) -> None:
        """Only for its own moment, so that a sender's silence through a tip is never made up."""
        if time_s - self._framed_s >= _FRAME_PERIOD_S and not self._word:
            self._framed_s = time_s
            self._word = Hint("unchanged", time_s - _FRAME_PERIOD_S, time_s + FRAME_HOLDS_S)

    def pass_on(self, journey: Journey, now_s: float, has_mass: bool) -> bool:
        """Tell of a word that has come, and end one that has run out or is overruled.

        Returns whether that may bring the mass back or withdraw it.
        """
        word, matters = self._word, self._replaces
        if self._replaces:
            self.forget(journey)
        if word:
            journey.hint(word)
            self._word, matters = None, matters or not has_mass
        words = [hint for hint in journey.hints if hint.kind == "unchanged"]
        if words and journey.stopped:  # the estimator would see either only as the truck leaves
            stood_s = journey.stops[-1].from_s
            overruled = any(one.means_change and one.from_s >= stood_s for one in journey.hints)
            if overruled or now_s > max(one.until_s for one in words):
                self.forget(journey)
                return True
        return matters

    def forget(self, journey: Journey) -> None:
        self._word, self._replaces = None, False
        journey.hints = [hint for hint in journey.hints if hint.kind != "unchanged"]
