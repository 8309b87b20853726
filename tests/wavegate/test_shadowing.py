import subprocess
import sys

import pytest


def run_in(folder, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("file", "text", "named"),
    [
        ("models.py", "", "models.py"),
        ("gateway.py", "raise RuntimeError('not set up')", "gateway.py"),
        ("waveform.py", "", "waveform.py"),
        ("models/__init__.py", "", "models"),
    ],
)
def test_a_file_that_is_in_the_way_is_named(tmp_path, file, text, named):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(text)
    (tmp_path / "script.py").write_text("import wavegate; wavegate.analyze")
    for arguments in (["script.py"], ["-m", "wavegate", "analyze", "a.cfg"]):
        last_line = run_in(tmp_path, *arguments).stderr.splitlines()[-1]
        assert f"{tmp_path / named} hides" in last_line
        assert "Rename it" in last_line


def test_a_file_that_is_in_no_import_s_way_is_left_alone(tmp_path):
    (tmp_path / "bench.py").write_text("import wavegate; print(wavegate.analyze.__name__)")
    assert run_in(tmp_path, "bench.py").stdout == "analyze\n"
