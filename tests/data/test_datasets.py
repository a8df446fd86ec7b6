"""Downloads, against a local server, and the values that they hold."""

import hashlib
import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas as pd
import pytest

import credens as cr
from credens.data.datasets import origin
from credens.data.datasets.catalogue import CATALOGUE

CONTENT = b"1,2,3\n"
GOOD = origin.Origin("owner/name", "abc", "data/file.csv", hashlib.sha256(CONTENT).hexdigest())
# Each set's shape, and the mean of its first column.
EXPECTED = {
    "enzyme": ((245, 1), 0.6222531),
    "acidity": ((155, 1), 5.105096),
    "slc": ((190, 1), 0.2632263),
    "suicide": ((86, 1), 122.3256),
    "stamps": ((485, 1), 0.08602474),
    "bcdeter": ((95, 4), 22.33684),
    "quakes": ((1000, 5), -20.64275),
    "oil_train": ((1000, 13), 0.4968051),
    "oil_valid": ((1000, 13), 0.490685),
    "oil_test": ((1000, 13), 0.5129759),
    "oil_100": ((100, 13), 0.462751),
    "usps_0to4": ((3000, 257), -0.9333333),
    "twos_train": ((700, 64), 0.1257143),
    "twos_test": ((400, 64), 0.1275),
    "swiss_roll": ((1000, 5), 1.601196),
}


@pytest.fixture
def served(tmp_path, monkeypatch):
    file = tmp_path / "site/owner/name/abc/data/file.csv"
    file.parent.mkdir(parents=True)
    file.write_bytes(CONTENT)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setattr(origin, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("CREDENS_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield file
        server.shutdown()


def test_a_file_is_downloaded_once(served):
    assert GOOD.fetch().read_bytes() == CONTENT
    served.unlink()
    assert GOOD.fetch().read_bytes() == CONTENT


def test_a_wrong_checksum_is_refused_and_nothing_is_overwritten(served, tmp_path):
    served.write_bytes(b"other")
    with pytest.raises(ValueError, match="SHA256"):
        GOOD.fetch()
    (mine := tmp_path / "cache/file.csv").write_bytes(b"mine")
    with pytest.raises(ValueError, match="Move it away"):
        GOOD.fetch()
    assert mine.read_bytes() == b"mine"


def test_a_failed_download_says_which_file_to_put_where(served):
    with pytest.raises(OSError, match=r"/data/enzyme\.RData\. .* save it as .*cache.enzyme\.RData"):
        cr.datasets.load("enzyme")


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOGUE)
def test_the_values(name):
    found, (shape, mean) = cr.datasets.load(name), EXPECTED[name]
    assert found.shape == shape
    assert found.iloc[:, 0].mean() == pytest.approx(mean, rel=1e-5)
    if reference := os.environ.get("CREDENS_REFERENCE"):
        expected = pd.read_csv(next(Path(reference).glob(f"{name}.csv*")))
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)
