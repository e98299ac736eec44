import json
import subprocess
import sys

import pytest

from tests.support.everyday import everything
from tests.support.processes import save_pages
from tests.support.sheets import photo
from tools import windows


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Wine runs on Linux")
def test_under_wine_the_everyday_commands_give_the_same_bytes(tmp_path, program):
    for name in ("wine", "micromamba"):
        program(name)
    windows.install()
    for system in ("linux", "windows"):
        save_pages(tmp_path / system / "photos", [photo(0), photo(1)], "jpg")
    command = windows.python_command("-m", "tests.support.everyday", windows.windows_path(tmp_path / "windows"))
    done = subprocess.run(command, env=windows.environment(), input=b"", capture_output=True, timeout=900)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    ours = everything(tmp_path / "linux")
    assert [len(each) for each in ours.values()] == [6, 6, 4, 3, 2, 2]
    assert json.loads(done.stdout) == ours
