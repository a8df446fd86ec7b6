"""Record a release, with that release importable: `python -m tests.release.record FOLDER`.

Nothing in a recorded folder is ever changed.
"""

import gzip
import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import credens as cr
from tests.release import surface
from tests.release.answers import answers, redrawn
from tests.release.cases import CASES


def record(folder):
    folder.mkdir(parents=True)
    for name, case in CASES.items():
        fitted = case()
        fitted.save(path := folder / f"{name}.nc")
        path.with_suffix(".pickle.gz").write_bytes(gzip.compress(pickle.dumps(fitted), mtime=0))
        result = cr.load(path)
        said = {"answers": answers(result), "redrawn": redrawn(result)}
        path.with_suffix(".json").write_text(json.dumps(said) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        public = {
            "names": surface.names(),
            "flags": surface.flags(),
            "json": surface.json_keys(Path(scratch)),
            "priors": surface.priors(),
        }
    (folder / "surface.json").write_text(json.dumps(public, indent=1) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cr.FitWarning)
    record(Path(sys.argv[1]))
