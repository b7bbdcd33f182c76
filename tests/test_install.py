import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    """Its dependencies are this environment's; the package itself comes from the wheel."""

    def python(*arguments):
        result = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path / "site", capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result

    (tmp_path / "site").mkdir()
    python("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, ROOT)
    python(
        "-m", "pip", "install", "--no-deps", "--no-index", "--target", ".", *tmp_path.glob("*.whl")
    )
    assert python("-c", "import fcpca; print(fcpca.__file__)").stdout.startswith(str(tmp_path))
    assert (tmp_path / "site/bin/fcpca").exists()
    demo = python("-m", "fcpca", "demo", "-o", tmp_path / "demo", "-j", "1")
    assert demo.stdout.count("correlation 0.9") == 3
    assert "could not" not in demo.stderr
    assert 5e5 < (tmp_path / "demo/report.html").stat().st_size < 15e6
