import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import eventually, manifest
from tools.write_reference import keywords_module, parameters_page

ROOT = Path(__file__).parent.parent
# Imports point down this list. Names that share a line don't import each other.
LAYERS = [
    "stream.api stream.cli",
    "stream.scanning",
    "stream.web",
    "stream.nodes",
    "stream.engine",
    "stream.sources stream.sinks stream.keywords",
    "stream.page.quality",
    "stream.page",
    "stream.page.ocr",
    "stream.page.tone",
    "stream.page.restore",
    "stream.page.geometry",
    "stream.page.methods",
    "stream.page.kernels stream.page.networks",
    "stream.storage stream.settings",
    "stream.image stream.records",
    "stream.errors stream.machine stream.waiting",
    "stream.text",
    "stereo",
]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


def layer(module):
    return max((name for name in DEPTHS if f"{module}.".startswith(f"{name}.")), key=len)


def imports(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down():
    files = [file for file in ROOT.glob("st*/**/*.py") if not (file.parent.name == "stream" and "__" in file.name)]
    pairs = {
        (layer(".".join(file.relative_to(ROOT).with_suffix("").parts)), layer(imported))
        for file in files
        for imported in imports(file)
        if imported.split(".")[0] in ("stream", "stereo") and imported != "stream"
    }
    upward = [(user, used) for user, used in pairs if user != used and DEPTHS[used] <= DEPTHS[user]]
    assert len(files) > 100
    assert not upward


def test_numba_is_imported_before_its_parts():
    """Otherwise two threads that load it at once can each hold one part's lock, and get half of it."""
    firsts = (
        re.search(r"(?m)^(?:import|from) (numba\S*)", file.read_text("utf-8")) for file in ROOT.glob("st*/**/*.py")
    )
    assert {first[1] for first in firsts if first} == {"numba"}


def test_only_the_migrations_know_of_earlier_releases():
    files = [file for file in ROOT.glob("st*/**/*.py") if "migrations" not in file.parts]
    assert [
        file for file in files if re.search(r"(?i)releases? [123]\b|earlier release", file.read_text("utf-8"))
    ] == []


@pytest.mark.skipif(sys.platform != "linux", reason="reads the processes' memory maps")
@pytest.mark.slow
def test_only_workers_load_numba(commands, tmp_path):
    demo = commands.start("demo", "--frames", 9999, "--crop", "--workers", 1, "--out", "out")
    eventually(lambda: manifest(tmp_path / "out"))
    pids = {"capture": demo.pid} | {role: demo.children(role)[0].pid for role in ("hub", "sink", "worker")}
    assert [role for role, pid in pids.items() if "llvmlite" in Path(f"/proc/{pid}/maps").read_text()] == ["worker"]


@pytest.mark.slow
def test_a_cold_start_compiles_only_the_method_in_use_and_says_so(commands, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    printed = commands.start("demo", "--frames", 1, "--method", "otsu", "--workers", 1).finish()
    assert printed.count("Compiling") == 1
    assert {file.name.split(".")[0] for file in tmp_path.glob("cache/*/*.nbi")} == {"cells", "levels"}


@pytest.mark.slow
def test_kernels_give_the_same_bytes_on_a_generic_processor(tmp_path, monkeypatch):
    code = """
import hashlib, stream, stream.sources.scene
gray = stream.sources.scene.Scene(480, 270, letter=0.05).view()
for method in ("percentile", "guided-sauvola", "learned"):
    print(hashlib.sha256(stream.binarize(gray, method)).hexdigest())
"""
    native = subprocess.check_output([sys.executable, "-c", code])
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert subprocess.check_output([sys.executable, "-c", code]) == native


def test_a_missing_graphics_library_gets_the_headless_swap(tmp_path):
    (tmp_path / "cv2.py").write_text("raise ImportError('libGL.so.1: cannot open shared object file')")
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import stream.cli; stream.cli.main(['demo'])"
    errors = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert errors.count("\n") == 1
    assert "pip install opencv-python-headless" in errors


def test_the_parameters_page_and_the_keywords_are_current():
    assert (ROOT / "stream/keywords.py").read_text("utf-8") == keywords_module(), "run tools/write_reference.py"
    assert (ROOT / "docs/parameters.md").read_text("utf-8") == parameters_page(), "run tools/write_reference.py"
