import pytest

from truckagent.design import Route, read_route
from truckagent.errors import InputError

HEADER = "distance_m,speed_min_mps,speed_max_mps,accel_min_mps2,accel_max_mps2\n"
CLEAN = HEADER + "0,1.7,6.4,-0.4,0.9\n30.5,1.7,3.5,-0.3,0.6\n"
ROUTE = Route((0, 30.5), ((1.7, 6.4, -0.4, 0.9), (1.7, 3.5, -0.3, 0.6)))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        ("Haul road\n\n" + CLEAN.replace(",", ";").replace(".", ",")).encode("utf-8-sig"),
    ],
)
def test_files_read_the_same_however_they_were_saved(tmp_path, content):
    (tmp_path / "route.csv").write_bytes(content)
    assert {read_route(tmp_path / "route.csv")} == {ROUTE}


def test_each_row_holds_from_its_start_on(tmp_path):
    (tmp_path / "route.csv").write_text(CLEAN.replace("distance_m", "time_s"))
    timed = read_route(tmp_path / "route.csv")
    assert [ROUTE.bounds_at(99, place)[1] for place in (-1, 30.4, 30.5, 1e6)] == [
        6.4,
        6.4,
        3.5,
        3.5,
    ]
    assert [timed.bounds_at(time_s, 99)[1] for time_s in (30.4, 30.5)] == [6.4, 3.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER, "no rows"),
        ("a,b\n1,2\n", "no header row"),
        (CLEAN.replace("distance_m", "km"), "no column distance_m"),
        (CLEAN.replace("\n0,", "\n5,"), "line 2: the first row must have distance_m 0"),
        (CLEAN + "30.5,1,2,-1,1\n", "line 4: distance_m must rise"),
        (CLEAN + "40,3,2,-1,1\n", "line 4: speed_max_mps must exceed"),
        (CLEAN + "40,1,2,,1\n", "line 4: accel_min_mps2: expected a number"),
        (CLEAN + "40,1,inf,-1,1\n", "line 4: speed_max_mps: expected a number"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, text, words):
    (tmp_path / "route.csv").write_text(text)
    with pytest.raises(InputError, match=f"route.csv: .*{words}"):
        read_route(tmp_path / "route.csv")
