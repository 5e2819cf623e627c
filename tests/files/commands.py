"""Runs several commands, read from a JSON file, in one launch. Tiles are small, so that there are many."""

import json
import sys
from pathlib import Path

from mpienkpf.cli.main import main
from mpienkpf.io.forecast import extents

if __name__ == "__main__":
    extents.TILE_BYTES = int(sys.argv[2])
    for words in json.loads(Path(sys.argv[1]).read_text()):
        if status := main(words):
            sys.exit(status)
