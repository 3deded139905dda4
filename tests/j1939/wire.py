"""Frames written as candump shows them."""

import cantools

from truckagent.config import Config
from truckagent.frame import Frame
from truckagent.resources import DBC

OUT_DBC = DBC.with_name("truckagent-out.dbc")


def frame(text, time_s=0.0):
    can_id, _, data = text.partition(" ")
    return Frame(time_s, int(can_id, 16), bytes.fromhex(data))


def shown(frames):
    return [f"{f.can_id:08X} {f.data.hex(' ').upper()}" for f in frames]


def configured(**sections):
    return Config.model_validate(sections)


def decoded(sent):
    return cantools.database.load_file(OUT_DBC).decode_message(sent.can_id, sent.data)
