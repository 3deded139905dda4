import re

import pytest

from tests.trucks import demo_calibration
from truckagent import resources
from truckagent.errors import InputError
from truckagent.fitting import calibration_text
from truckagent.vehicle.calibration import load_calibration
from truckagent.vehicle.model.priors import calibrated_belief

TEXT = resources.SIMULATED_CALIBRATION.read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_what_is_written_reads_back_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "truck.toml"
    path.write_text(calibration_text(demo_calibration()), encoding=encoding, newline="\r\n")
    assert load_calibration(path).fingerprint == demo_calibration().fingerprint


@pytest.mark.parametrize(
    ("pattern", "replacement", "said"),
    [
        (r"format_version = \d", "format_version = 4", "format_version.*newer"),
        (r"format_version = \d", "", "format_version.*required"),
        (r"idle_rpm =", "idel_rpm =", r"engine.idel_rpm.*did you mean engine.idle_rpm"),
        (r"idle_rpm = \S+", "idle_rpm = nan", r"engine.idle_rpm: expected a finite"),
        (r"idle_rpm = \S+", 'idle_rpm = "low"', r"engine.idle_rpm: expected a valid number"),
        (
            r"\ngain = {value = \S+",
            "\ngain = {value = -1.0,",
            r"engine: gain: expected a value from",
        ),
        (r'place = "engine"', 'place = "roof"', r"retarder\[0\].place: expected 'engine' or"),
        (r"input_pct = \[0.0, 3.0", "input_pct = [0.0, 0.0", r"pedal: input_pct: expected rising"),
        (r"correlation = \[\n.*\n", "correlation = [\n", r"correlation: expected 12 rows"),
        (r"correlation = \[\n +\[1.0", "correlation = [[0.1", r"expected a correlation matrix"),
        (r"\[speed\]", "[speed", r"not valid TOML.*line \d+"),
    ],
)
def test_a_bad_file_is_named_with_its_key_and_what_was_expected(
    tmp_path, pattern, replacement, said
):
    path = tmp_path / "truck.toml"
    path.write_text(re.sub(pattern, replacement, TEXT, count=1), encoding="utf-8")
    with pytest.raises(InputError, match=rf"truck\.toml: .*{said}"):
        load_calibration(path)


@pytest.mark.parametrize(("version", "sd"), [(2, 0.012), (3, 0.07)])
def test_a_turbo_that_the_file_leaves_out_is_in_its_gain_only_in_older_formats(version, sd):
    calibration = demo_calibration()
    count = len(calibration.fitted()) - len(calibration.unknowns)
    correlation = [row[:count] for row in calibration.uncertainty.correlation[:count]]
    doubt = calibration.uncertainty.model_copy(update={"correlation": correlation})
    without = {"format_version": version, "unknowns": {}, "uncertainty": doubt}
    belief = calibrated_belief(calibration.model_copy(update=without))
    assert belief["turbo_slowness"].sd == pytest.approx(sd)
