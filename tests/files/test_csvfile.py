import math

import pytest

from tests.recordings.recordings import save
from truckagent.errors import InputError
from truckagent.files.csvfile import CsvFile, plain_name


def numbers(folder, content):
    table = CsvFile(save(folder, content), lambda names: "speed_mps" in names, "speed_mps")
    column = table.column("speed_mps")
    return [table.number(row, column) for row in table.rows()]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "x,speed_mps\né,1234.5\nb,-2\n",
        "x,speed_mps\r\né,1.2345E+03\r\n\r\n,\r\nb,-2",
        "sep=;\nx;speed_mps\né;1234,5\nb;-2\n",
        "x;speed_mps;\né;1.234,5;\nb;-2;\n",
        "x\tSpeed (m/s)\né\t1 234,5\nb\t(2)\n",
        '"x", "speed_mps"\n"é,\nf", "1,234.5"\n"b", "-2 m/s"\n',
        "Run 4, speed_mps by lap\n\n# exported\nx,Speed\n,m/s\né,1234.5\n# pause\nb,-2\n",
        "Place,Values\nx,speed_mps\né,1234.5\nx,speed_mps\nb,-2\n",
    ],
)
def test_ways_of_saving_one_table(tmp_path, text, encoding):
    assert numbers(tmp_path, text.encode(encoding)) == [1234.5, -2]


def test_other_cells_settle_an_ambiguous_number(tmp_path):
    assert numbers(tmp_path, "x;speed_mps\n0,5;1,234\n") == [1.234]
    assert numbers(tmp_path, "x;speed_mps\n0.5;1,234\n") == [1234]
    assert numbers(tmp_path, "x;speed_mps\n0,5;1.234\n") == [1234]
    assert numbers(tmp_path, "x;speed_mps\n5;1.234\n") == [1.234]


def test_absent_values_are_nan(tmp_path):
    assert list(map(math.isnan, numbers(tmp_path, "x,speed_mps\na,\nb,N/A\nc\n"))) == [True] * 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x;speed_mps\n5;1,234\n", "line 2: speed_mps: '1,234' may be 1234 or 1.234"),
        ("x,speed_mps\n\na,5 km/h\n", "line 3: speed_mps: expected a number, got '5 km/h'"),
        ("x,speed_mps\na,1e999\n", "expected a number"),
        ("x,speed_mps\na,1_0\n", "expected a number"),
        ('speed_mps,x\n1,"a\n2,b\n3,c\n', "line 2: a quote opens here"),
        ("speed_mps,speed_mps\n1,2\n", "more than one column speed_mps"),
        ("x,y\n1,2\n", "no header row with speed_mps; it begins 'x,y'"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        numbers(tmp_path, text)


@pytest.mark.parametrize("name", ["Accel max (m/s²)", "ACCEL_MAX [m/s^2] ", "accel-max, m s-2"])
def test_plain_names(name):
    assert plain_name(name) == "accel_max_mps2"
