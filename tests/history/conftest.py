import pytest

from tests.support.scada_files import read, save


@pytest.fixture
def read_text(tmp_path):
    """Read some text or frame as if it were a file, with the given keys of SITE.yaml."""
    return lambda content, **site: read(save(tmp_path / "T01.csv", content), **site)
