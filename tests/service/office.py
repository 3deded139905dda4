"""A daemon's books with a planted truck, on clocks that the test sets."""

import time

from tests.estimation.drives import Day
from truckagent.config import Config
from truckagent.ledger.entry import checked_ticket
from truckagent.ledger.store import Ledger
from truckagent.service import clock
from truckagent.service.books import Books
from truckagent.vehicle.weighing import Weighing

MORNING_S = 1_806_735_600.0  # 2027-04-03 07:00 UTC
TRUCK = {"tare_kg": 15_000, "legal_limit_kg": 40_000}


class Office:
    def __init__(self, folder, monkeypatch, **vehicle):
        self.folder, self.ledger = folder, Ledger(folder)
        self.config = Config.model_validate({"vehicle": TRUCK | vehicle})
        monkeypatch.setattr(clock, "now_s", lambda: self.day.now_s)
        monkeypatch.setattr(time, "time", lambda: self.epoch_s + self.day.now_s)
        monkeypatch.setattr("truckagent.service.books._SYNCHRONIZED", folder / "synchronized")
        self._boot(MORNING_S)

    def _boot(self, wall_s):
        self.day, self.epoch_s, self.weighing = Day(), wall_s, Weighing(self.config, None)
        self.weighing.estimator.sensors = self.day.estimator.sensors
        self.day.estimator = self.weighing.estimator
        self.books = Books(self.weighing, self.config, self.folder)

    def reboot(self, wall_s):
        state = self.weighing.save(self.day.now_s)
        self._boot(wall_s)
        self.weighing.restore(state, 0.0, None)
        return self.settle()

    def set_clock(self, wall_s):
        self.epoch_s = wall_s - self.day.now_s
        return self.settle()

    def drive(self, mass_kg, duration_s=20, **how):
        self.day.drive(mass_kg, duration_s, **how)
        return self.settle()

    def stand(self, duration_s=10):
        self.day.stand(duration_s)
        return self.settle()

    def settle(self, urgent=False):
        """What the daemon does every few seconds."""
        self.books.follow_the_wall_clock()
        self.weighing.refresh(self.day.now_s)
        if write := self.books.prepare(self.day.now_s, urgent):
            write()
        return self

    def ticket(self, mass_kg=None, **request):
        request |= {"mass_kg": mass_kg} if mass_kg else {}
        checked_ticket(request)
        filed = []
        if search := self.books.search(request, filed):
            search()
        answer = self.books.enter(request, self.day.now_s, filed)
        self.settle(urgent=True)
        return answer

    @property
    def status(self):
        now_s = self.day.now_s
        estimate = self.weighing.estimate.to_json()
        return estimate | self.weighing.payload(now_s) | self.books.status(now_s)

    @property
    def loads(self):
        return self.ledger.read()[0]

    @property
    def states(self):
        return [ticket["state"] for ticket in self.ledger.read()[1]]
