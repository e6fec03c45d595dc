import os

import pytest
from hypothesis import settings
from linearmodels.datasets import mroz as mroz_data
from threadpoolctl import threadpool_limits

from estimators import speed
from runners import notices
from sims.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=200, database=None)
settings.load_profile("seeded")
threadpool_limits(1)
os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # a test that wants workers asks for them


@pytest.fixture(scope="session")
def mroz():
    return mroz_data.load()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `sims` in this process, in an empty folder. Returns the exit code and everything printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    return run


@pytest.fixture(autouse=True)
def no_kernel_fails_unnoticed():
    """The plain twins would otherwise hide a broken kernel from every test."""
    yield
    failed, given = list(speed.failures), notices.given()
    given.pop("fonts", None)  # that depends on the machine
    speed.failures.clear()
    notices._given.clear()
    assert not failed and not given, (failed, given)
