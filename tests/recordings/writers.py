"""Frames written as other programs write them, from those formats' own descriptions."""

import struct
from datetime import UTC, datetime

import can

from tests.recordings.recordings import candump


def spaced(data, form="02X", gap=" "):
    return gap.join(format(byte, form) for byte in data)


def busmaster(frames, mode="SYSTEM", base="HEX"):
    start = datetime.fromtimestamp(int(frames[0].time_s))
    lines = [
        "***BUSMASTER Ver 3.2.2***",
        f"***START DATE AND TIME {start:%-d:%-m:%Y %-H:%-M:%-S}:0***",
        f"***{base}***",
        f"***{mode} MODE***",
    ]
    zero = start.replace(hour=0, minute=0, second=0) if mode == "SYSTEM" else start
    before = 0
    for time_s, can_id, data in frames:
        now = round((time_s - zero.timestamp()) * 10_000)
        seconds, ticks = divmod(now - before * (mode == "RELATIVE"), 10_000)
        stamp = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}:{ticks:04}"
        identifier, form = (f"0x{can_id:X}", "02X") if base == "HEX" else (can_id, "03")
        lines.append(f"{stamp} Rx 1 {identifier} x {len(data)} {spaced(data, form)} ")
        before = now
    return "\r\n".join([*lines, "***[STOP LOGGING SESSION]***", ""])


def canking(frames, id_form="08X", form="02X"):
    lines = (
        f" 0    {can_id:{id_form}} X  {len(data)}  {spaced(data, form, '  ')} {time_s:14.6f} R\n"
        for time_s, can_id, data in frames
    )
    header = "Chn Identifier Flg   DLC  D0...1...2...3...4...5...6..D7       Time     Dir\n"
    return header + "".join(lines) + "Logging stopped.\n"


def memorator(frames):
    lines = (
        f"{time_s:12.6f}  1  {can_id:10X}x   Rx          {len(data):3}  {spaced(data):24} {k:12}\n"
        for k, (time_s, can_id, data) in enumerate(frames)
    )
    header = "  Kvaser Memorator Log\n  ====\n\nSettings:\n   Format of data field: HEX\n"
    return header + "".join(lines)


def canedge(frames):
    return (
        "TimestampEpoch;BusChannel;ID;IDE;DLC;DataLength;Dir;EDL;BRS;ESI;RTR;DataBytes\n"
        + "".join(
            f"{time_s:.6f};1;{can_id:X};1;{len(data)};{len(data)};0;0;0;0;0;{data.hex().upper()}\n"
            for time_s, can_id, data in frames
        )
    )


def cabana(frames):
    lines = (f"{time_s:.3f},{can_id:#x},0,0x{data.hex()}\n" for time_s, can_id, data in frames)
    return "time,addr,bus,data\n" + "".join(lines)


def packet(can_id, data, link_type=227, order="<"):
    body = struct.pack((">" if link_type == 227 else order) + "LB3x8s", can_id, len(data), data)
    cooked = {113: struct.pack(">3H8xH", 1, 280, 0, 12), 276: struct.pack(">H2xLH10x", 12, 3, 280)}
    return cooked.get(link_type, b"") + body


def pcap(frames, link_type=227, order="<", per_second=10**6):
    mark = 0xA1B2C3D4 if per_second == 10**6 else 0xA1B23C4D
    parts = [struct.pack(order + "L2H4L", mark, 2, 4, 0, 0, 65_535, link_type)]
    for time_s, can_id, data in frames:
        body = packet(can_id | 1 << 31, data, link_type, order)
        seconds, micros = divmod(round(time_s * 10**6), 10**6)
        ticks = micros * per_second // 10**6
        parts += [struct.pack(order + "4L", seconds, ticks, len(body), len(body)), body]
    return b"".join(parts)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "L", len(body) + 12)
    return struct.pack(order + "L", kind) + length + body + length


def pcapng(frames, order="<"):
    """An Ethernet interface in microseconds first, then can0 in nanoseconds."""
    options = struct.pack(order + "HH4sHHB3x4x", 2, 4, b"can0", 9, 1, 9)
    parts = [
        block(0x0A0D0D0A, struct.pack(order + "LHHq", 0x1A2B3C4D, 1, 0, -1), order),
        block(1, struct.pack(order + "H2xL", 1, 0), order),
        block(1, struct.pack(order + "H2xL", 227, 0) + options, order),
    ]
    for time_s, can_id, data in frames:
        high, low = divmod(round(time_s * 10**6) * 1000, 1 << 32)
        header = struct.pack(order + "5L", 1, high, low, 16, 16)
        parts.append(block(6, header + packet(can_id | 1 << 31, data), order))
    return b"".join(parts)


def virtual_mf4(frames, channel=1, extended=1):
    """MDF 4.11 bus logging, with BusChannel and IDE as constants that take no room."""
    content = bytearray(b"MDF     4.11    test    \0\0\0\0\x9b\x01".ljust(64, b"\0") + bytes(104))

    def add(name, links, data):
        at = len(content)
        data += bytes(-len(data) % 8 * (name != b"DT"))
        size = 24 + 8 * len(links) + len(data)
        content.extend(
            b"##" + name + struct.pack(f"<4x{2 + len(links)}Q", size, len(links), *links)
        )
        content.extend(data + bytes(-size % 8))
        return at

    def field(following, name, byte, bits, kind=0, form=0, linear=None, members=0):
        formula = linear and add(
            b"CC", [0] * 4, struct.pack("<2B3H4d", 1, 0, 0, 0, 2, 0, 0, *linear)
        )
        links = [
            following,
            members,
            add(b"TX", [], name.encode() + b"\0"),
            0,
            formula or 0,
            0,
            0,
            0,
        ]
        return add(b"CN", links, struct.pack("<4B2L60x", kind, kind == 2, form, 0, byte, bits))

    members = field(0, "CAN_DataFrame.DataBytes", 13, 64, form=10)
    members = field(members, "CAN_DataFrame.DataLength", 12, 8)
    members = field(members, "CAN_DataFrame.IDE", 8, 0, kind=6, linear=(extended, 0))
    members = field(members, "CAN_DataFrame.ID", 8, 29)
    members = field(members, "CAN_DataFrame.BusChannel", 8, 0, kind=6, linear=(channel, 0))
    frame = field(0, "CAN_DataFrame", 8, 104, form=10, members=members)
    first = field(frame, "Timestamp", 0, 64, kind=2, linear=(0, 1e-6))
    group = add(
        b"CG", [0, first, 0, 0, 0, 0], struct.pack("<2Q2H4x2L", 0, len(frames), 6, 46, 21, 0)
    )
    start_s = int(frames[0].time_s)
    records = (
        struct.pack("<QLB8s", round((time_s - start_s) * 1e6), can_id, len(data), data)
        for time_s, can_id, data in frames
    )
    data_group = add(b"DG", [0, group, add(b"DT", [], b"".join(records)), 0], bytes(8))
    content[64:168] = b"##HD" + struct.pack(
        "<4x9Q24x", 104, 6, data_group, *[0] * 5, start_s * 10**9
    )
    return bytes(content)


def by_python_can(suffix):
    def write(frames, folder):
        path = folder / f".written{suffix}"
        with can.Logger(path) as logger:
            for time_s, can_id, data in frames:
                logger(can.Message(time_s, can_id, data=data, channel=0))
        return path.read_bytes()

    return write


def plainly(writer, **options):
    return lambda frames, folder: writer(frames, **options)


START_S = datetime(2025, 6, 15, 23, 59, 55, tzinfo=UTC).timestamp()  # midnight falls in the drive
WRITERS = {
    "candump": plainly(candump),
    **{suffix: by_python_can(suffix) for suffix in (".asc", ".blf", ".trc", ".csv")},
    "virtual MF4": plainly(virtual_mf4),
    "BUSMASTER": plainly(busmaster),
    "BUSMASTER from the start": plainly(busmaster, mode="ABSOLUTE"),
    "BUSMASTER in decimal steps": plainly(busmaster, mode="RELATIVE", base="DEC"),
    "CanKing": plainly(canking),
    "CanKing in decimal": plainly(canking, id_form="9", form="3"),
    "Memorator": plainly(memorator),
    "CANedge": plainly(canedge),
    "cabana": plainly(cabana),
    "pcap": plainly(pcap),
    "pcap, cooked": plainly(pcap, link_type=113, per_second=10**9),
    "pcap, cooked 2, big-endian": plainly(pcap, link_type=276, order=">"),
    "pcapng": plainly(pcapng),
    "pcapng, big-endian": plainly(pcapng, order=">"),
}
