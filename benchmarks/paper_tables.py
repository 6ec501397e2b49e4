"""Reproduce the papers' tables: `python benchmarks/paper_tables.py [PAPER ...]`.

Studies of real data run when MGARCH_SIM_REFERENCE names the folder that holds `data/`.
"""

import argparse
import importlib
import time

PAPERS = ("archakov", "fischer", "local", "popov", "vallejos")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(PAPERS)}; by default, all")
    papers = parser.parse_args().papers or PAPERS
    if unknown := [name for name in papers if name not in PAPERS]:
        parser.error(f"no study is named {', '.join(unknown)}; choose from {', '.join(PAPERS)}")
    for name in papers:
        print(f"== {name} ==", flush=True)
        start = time.process_time()
        importlib.import_module(f"papers.{name}").main()
        print(f"\n{name} took {time.process_time() - start:.0f} s of processor time.\n")


if __name__ == "__main__":
    main()
