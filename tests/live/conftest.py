"""A fixture that opens the toy race in a `Live`, as often as a test likes."""

import itertools

import pytest

from strategy import Live, load_case
from strategy.case.load import read_case, rebuild_case
from tests.toy import write_case


@pytest.fixture(scope="session")
def toy_path(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("toy"), km=400, days=2)


@pytest.fixture(scope="session")
def load_toy(toy_path):
    """The road and the weather are read once."""
    plain = load_case(toy_path)
    return lambda keys: rebuild_case(plain, read_case(toy_path, keys)[0], "toy") if keys else plain


@pytest.fixture
def start(load_toy, tmp_path):
    opened, folders = [], itertools.count()

    def start(keys=None, folder=None):
        opened.append(Live(load_toy(keys), folder or tmp_path / f"live{next(folders)}"))
        return opened[-1]

    yield start
    for live in opened:
        live.close()
