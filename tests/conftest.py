from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings, which is no part of the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real recordings are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(params=["cpu"])
def backend(request):
    """A name for `backend=`, once for each backend that can run here."""
    return request.param


@pytest.fixture
def kernels(backend):
    from sweep.backends.choice import choose_backend

    return choose_backend(backend).backend


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; gives (exit code, stdout, stderr)."""
    from sweep.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code or 0, *capsys.readouterr()

    return run
