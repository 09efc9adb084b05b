"""Redo the named studies of the papers, or all of them. Each writes CSV tables and PNG figures to its own folder."""

import argparse
import importlib
import pkgutil
import time
from pathlib import Path

HERE = Path(__file__).parent


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules([str(HERE)]) if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--output", type=Path, default=HERE.parents[1] / "reproduced", help="default: %(default)s")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.names).difference(known)):
        parser.error(f"no study named {', '.join(unknown)}; choose from {', '.join(known)}")
    for name in arguments.names or known:
        folder = arguments.output / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {folder} ({error.strerror}); choose another with --output")
        print(f"== {name}", flush=True)
        start = time.monotonic()
        importlib.import_module(f"reproductions.{name}").run(folder)
        print(f"   done in {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
