import pytest
from blockcost.common.feedback import collected_warnings
from blockcost.request_logs.reading.reader import read_log


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a log; `read.warnings` then holds the warnings, as one text."""

    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with collected_warnings() as warnings:
            log = read_log(path, options)
        read.warnings = " ".join(warnings)
        return log

    return read
