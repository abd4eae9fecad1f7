"""`config check` warns of a way for warnings that cannot work."""

import pytest

from tests.support.tools import diskguard_json


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (None, "cannot read"),
        ("ntfy.sh/s3cret", "line 1: expected a URL"),
        ("# none yet", "holds no URL"),
        ("json://127.0.0.1:1/s3cret", None),
    ],
)
def test_a_urls_file_that_gives_no_url(tmp_path, content, warning):
    if content:
        (tmp_path / "urls").write_text(content)
    (tmp_path / "config.yaml").write_text(f"notify: {{urls_file: {tmp_path / 'urls'}}}")
    warnings = diskguard_json("config", "check", tmp_path / "config.yaml")["warnings"]
    assert len(warnings) == bool(warning) and all(warning in w and "s3cret" not in w for w in warnings)


def test_a_script_that_is_missing_or_kept_to_no_disk(tmp_path):
    (tmp_path / "config.yaml").write_text("notify: {exec: /no/such, exec_only: [Health], exec_disks: [sdq]}")
    missing, unmatched = diskguard_json("config", "check", tmp_path / "config.yaml")["warnings"]
    assert "not executable" in missing and "sdq, which matches no disk" in unmatched
