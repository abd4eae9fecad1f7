from statistics import fmean

import pytest
from scipy.interpolate import CubicSpline

from diskguard.errors import InputError
from diskguard.models.failure import BUILT_IN_TABLE, Curve, load_table, safe_zone, yearly_failure_probability

HALF_A_YEAR = 4380


def test_the_papers_example():
    zone = safe_zone(load_table().curve(HALF_A_YEAR), 0.02)
    assert zone == pytest.approx((0.20, 0.60), abs=0.011)


def test_the_curve_is_a_natural_cubic_spline():
    curve = Curve(0.03, 0.01, 0.07)
    spline = CubicSpline([0.25, 0.5, 0.9], curve, bc_type="natural")
    for percent in range(25, 91):
        assert curve.rate(percent / 100) == pytest.approx(spline(percent / 100))


def test_an_old_disk_gets_the_range_near_its_own_minimum():
    curve = load_table().curve(3 * 8760)
    zone = safe_zone(curve, 0.02)
    assert 0 < zone.low < 0.45 < zone.high < 0.9


@pytest.mark.parametrize(
    "data",
    [
        b"age_months,afr_at_25,afr_at_50,afr_at_90\n0,2.5,1,4\n12,4.5,3,8\n",
        "My table\r\nage_months;afr_at_25;afr_at_50;afr_at_90\r\n\r\n12;4,5;3;8\r\n0;2,5%;1;4".encode(
            "utf-16"
        ),
    ],
)
def test_a_users_table_is_interpolated_by_age(tmp_path, data):
    (tmp_path / "table.csv").write_bytes(data)
    assert load_table(str(tmp_path / "table.csv")).curve(HALF_A_YEAR) == pytest.approx((0.035, 0.02, 0.06))


@pytest.mark.parametrize("row", ["6,1,2", "6,1,2,x", "6,1,2,nan", "0,1,2,3", "6,2,5,1,4"])
def test_a_bad_row_is_named(tmp_path, row):
    (tmp_path / "table.csv").write_text(f"age_months,afr_at_25,afr_at_50,afr_at_90\n0,1,2,3\n{row}\n")
    with pytest.raises(InputError, match="line 3"):
        load_table(str(tmp_path / "table.csv"))


def test_a_file_that_is_no_table_is_refused_unread():
    with pytest.raises(InputError, match="too large"):
        load_table("/dev/zero")


@pytest.mark.parametrize(
    ("year", "percent"), [(1, 0.87), (2, 0.75), (4, 1.51), (5, 1.82), (7, 3.1), (10, 1.73)]
)
def test_a_sound_disk_fails_at_the_rate_measured_for_its_year_of_life(year, percent):
    hours = year * 8760 - HALF_A_YEAR
    assert fmean(load_table().curve(hours)) == pytest.approx(percent / 100)
    assert yearly_failure_probability(hours, {5: 0, 197: 0}) == pytest.approx(percent / 100, rel=0.02)


@pytest.mark.parametrize("threshold", [0.005, 0.02, 0.06, 0.1])
def test_the_measured_rates_move_no_safe_zone(threshold):
    scaled, as_listed = load_table(), load_table(str(BUILT_IN_TABLE))
    for hours in (None, *range(0, 100_000, 2190)):
        assert safe_zone(scaled.curve(hours), threshold) == safe_zone(as_listed.curve(hours), threshold)


@pytest.mark.parametrize("attribute", [5, 187, 197, 198])
def test_more_defects_never_lower_the_chance(attribute):
    chances = [yearly_failure_probability(20_000, {attribute: count}) for count in (*range(300), 2**48)]
    assert chances == sorted(chances)
    assert chances[0] < chances[1] and 0.25 < chances[-1] < 0.65


def test_attributes_that_count_the_same_sectors_do_not_multiply():
    together = yearly_failure_probability(20_000, {5: 8, 187: 1, 197: 1, 198: 1})
    assert together == yearly_failure_probability(20_000, {198: 1}) == pytest.approx(0.55, abs=0.01)


def test_command_timeouts_and_retired_flash_blocks_change_nothing():
    assert yearly_failure_probability(None, {188: 900}) == yearly_failure_probability(None, {})
    assert yearly_failure_probability(9000, {5: 40}, rotational=False) == pytest.approx(0.01, rel=0.01)
    assert yearly_failure_probability(9000, {197: 9}, True, rotational=False) == pytest.approx(0.01, rel=0.01)


def test_a_failed_verdict_counts_without_any_defect():
    assert (
        0.5
        < yearly_failure_probability(9000, {}, True)
        < yearly_failure_probability(9000, {197: 99}, True)
        < 1
    )


def test_a_users_rate_takes_the_place_of_the_one_for_its_age():
    assert yearly_failure_probability(9000, {}, own_rate=0.001) == pytest.approx(0.001, rel=0.01)
    assert yearly_failure_probability(9000, {198: 1}, own_rate=0.001) > 0.5


def test_a_tables_columns_go_by_name(tmp_path):
    path = tmp_path / "rates.csv"
    path.write_text("afr_at_90,note,age_months,afr_at_25,afr_at_50\n4,mine,6,2,1\n")
    assert load_table(str(path)).curve(None) == (0.02, 0.01, 0.04)
