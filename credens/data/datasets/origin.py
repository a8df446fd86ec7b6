"""Downloads a pinned file once."""

import os
from dataclasses import dataclass
from pathlib import Path

import pooch

HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Origin:
    repository: str
    commit: str
    path: str
    sha256: str

    def fetch(self) -> Path:
        url = f"{HOST}/{self.repository}/{self.commit}/{self.path}"
        folder = Path(os.environ.get("CREDENS_DATA") or pooch.os_cache("credens")).expanduser()
        file = folder / Path(self.path).name
        if file.exists():
            # Pooch would overwrite it, and it may be the user's own file of the same name.
            if pooch.file_hash(str(file)) != self.sha256:
                raise ValueError(
                    f"{file} does not have the expected checksum. Move it away, and try again."
                )
            return file
        try:
            return Path(pooch.retrieve(url, f"sha256:{self.sha256}", file.name, folder))
        except OSError as error:
            raise OSError(
                f"Could not download {url}. Get it some other way, and save it as {file}."
            ) from error
