import pytest

from santulan.files.reader import ReadOptions, read_file
from santulan.kinds import KINDS
from tests.files.samples import as_csv, saved


@pytest.fixture
def load(tmp_path):
    """Read text, bytes or rows as `import` does."""

    def load(kind, content, name="file.csv", skip_invalid=False, **options):
        path = saved(tmp_path, as_csv(content) if isinstance(content, list) else content, name)
        return read_file(path, KINDS[kind], skip_invalid=skip_invalid, options=ReadOptions(**options))

    return load
