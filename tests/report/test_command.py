import re

import pytest

from tests.helpers import SPECS, invoke


def test_a_report_needs_nothing_outside_itself(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = ["--latex", "sir.tex", "--figures", "plots", "--set", "beta=0.75", "--orders", "0.6"]
    result = invoke("report", SPECS / "sir.py", *options)
    assert (result.code, "warning" in result.err) == (0, False)
    page = (tmp_path / "sir.html").read_text("utf-8")
    links = set(re.findall(r'(?:href|src)="([^"]*)"', page))
    targets = {f"#{key}" for key in re.findall(r' id="([^"]*)"', page)}
    assert {link for link in links if not link.startswith("data:")} <= targets
    assert "<script" not in page and "<code" not in page
    assert r"$R_{0}$ = $\displaystyle \frac{\beta}{\gamma}$ = 3" in (
        tmp_path / "sir.tex"
    ).read_text("utf-8")
    assert (tmp_path / "plots" / "sir-orders.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "options",
    [
        ["-o", "spec.txt"],
        ["--latex", "spec.txt"],
        ["-o", "other.py"],
        ["-o", "same", "--latex", "same"],
        ["--orders", "0.5,x"],
        ["--orders", "3"],
    ],
)
def test_bad_options_write_nothing(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = (SPECS / "sir.py").read_bytes()
    (tmp_path / "spec.txt").write_bytes(source)
    result = invoke("report", "spec.txt", *options)
    assert result.code == 2
    assert options[-1].split(",")[-1] in result.err or "--orders" in result.err
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [source]
