from types import SimpleNamespace

import pytest
from wignerflow.cli.status import execute


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `wignerflow ...` in this process, in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WIGNERFLOW_CACHE", raising=False)

    def call(*arguments, status=0):
        capsys.readouterr()
        found = execute(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert found == status, err
        return SimpleNamespace(out=out, err=err)

    return call
