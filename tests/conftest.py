import pytest
from hypothesis import settings
from linearmodels.datasets import mroz as mroz_data
from sims.fallback import kernels_failed
from threadpoolctl import threadpool_limits

from runners import notices
from sims.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=200, database=None)
settings.load_profile("seeded")
threadpool_limits(1)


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
    failed, given = kernels_failed.is_set(), notices.given()
    given.pop("fonts", None)  # that depends on the machine
    kernels_failed.clear()
    notices._given.clear()
    assert not failed and not given, given
