import shutil
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "stored"


@pytest.fixture(autouse=True)
def stored(in_a_scratch_folder):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
