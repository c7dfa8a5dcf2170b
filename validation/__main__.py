"""Rerun the experiments, and write their tables and figures under docs/."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from validation.common import ROOT
from validation.page import PARTS, write_part


def main():
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--repetitions", type=int, default=1000)
    parser.add_argument("--output", type=Path, default=ROOT / "docs", help="the manual's folder")
    args = parser.parse_args()
    if not set(args.parts) <= set(PARTS) or args.repetitions < 2:
        parser.error(f"parts must be among {', '.join(PARTS)}, and repetitions at least 2")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        futures = [
            pool.submit(write_part, name, args.repetitions, args.output)
            for name in args.parts or PARTS
        ]
        for future in as_completed(futures):
            print(f"Wrote {future.result()}.", flush=True)
    print("Check the findings in docs/validation.md against the new tables.")


if __name__ == "__main__":
    main()
