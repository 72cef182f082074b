"""Measure speeds, print them, and write them to book/benchmark.json for the speed appendix.

With names as arguments, only those parts are measured again.
"""

import importlib
import json
import sys
from pathlib import Path

from rarevents._store.archive import hardware

PARTS = ["starting", "sampling", "reading", "paths", "rare", "grids", "trips", "relays", "risk"]
RESULTS = Path(__file__).resolve().parents[2] / "book" / "benchmark.json"

if __name__ == "__main__":
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for part in sys.argv[1:] or PARTS:
        if part not in PARTS:
            sys.exit(f"there is no part {part!r}; choose from {', '.join(PARTS)}")
        results[part] = {"hardware": hardware()} | importlib.import_module(part).measure()
        print(part, json.dumps(results[part], indent=2), flush=True)
        RESULTS.write_text(json.dumps(results, indent=2) + "\n")
