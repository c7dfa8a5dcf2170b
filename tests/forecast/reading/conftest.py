import pytest

from bayes_io.forecast.reading import read_history


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "demand.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_history(path, **options)

    return read
