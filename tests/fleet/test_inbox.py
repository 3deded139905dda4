"""An office that sends faster than the truck can answer."""

import json
import time
from unittest.mock import AsyncMock

from truckagent.fleet import inbox as inbox_module
from truckagent.fleet.inbox import Inbox
from truckagent.fleet.messages import TicketMessage

TICKET = {"id": "W1", "mass_kg": 38_200, "load": "a-1"}


def given(folder, *tickets):
    inbox, acknowledged = Inbox(folder, folder / "socket"), []
    for number, ticket in enumerate(tickets):
        delivery = TicketMessage(json.dumps(ticket), time.time() + number)
        inbox.receive(number, delivery, lambda number=number: acknowledged.append(number))
    return inbox, acknowledged


def test_repeats_of_a_ticket_that_waits_take_no_room(tmp_path):
    inbox, acknowledged = given(tmp_path, *[TICKET, TICKET | {"id": "W2"}] * 3)
    assert (inbox.waiting, acknowledged) == (2, [0, 1, 2, 3, 4, 5])


def test_the_same_text_may_mean_more_after_a_withdrawal_or_at_another_moment(tmp_path):
    inbox, _ = given(tmp_path, TICKET, {"withdraw": "W1"}, TICKET, 38_200, 38_200)
    assert inbox.waiting == 5


async def test_a_full_inbox_takes_the_rest_in_as_it_empties(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox_module, "_MAX_WAITING", 2)
    monkeypatch.setattr(inbox_module, "ask", ask := AsyncMock(return_value={"saved": True}))
    inbox, acknowledged = given(tmp_path, *(TICKET | {"id": f"W{k}"} for k in range(5)))
    assert acknowledged == [0, 1]
    while await inbox.enter():
        await inbox.answer(AsyncMock())
    assert acknowledged == [0, 1, 2, 3, 4]
    assert [call.kwargs["reference"] for call in ask.mock_calls] == [f"W{k}" for k in range(5)]
