"""Compile the parts of the kernels that a model needs, and keep the machine code on disk.

Any variant that has those parts gives the same sample path.
"""

import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import event

from queuecheck.model.errors import UnsupportedError
from queuecheck.sim.engines import tallies
from queuecheck.sim.engines.compiled.kernels.loop import advance
from queuecheck.sim.engines.compiled.numba_extension import dispatcher
from queuecheck.sim.engines.compiled.records.codes import EVERY_PART, FAST_PARTS, Has

Entry = Callable[[int], None]
"""Takes the address of a `Net`."""

_MOST_FAST, _MOST_GENERAL = 12, 6
_SIGNATURE = "void(int64)"
_LOCK = threading.Lock()


def entry_point(needs: Has) -> Entry:
    config: Any = numba.config
    if config.DISABLE_JIT:
        raise UnsupportedError("the compiled engine cannot run with NUMBA_DISABLE_JIT set; unset it")
    if config.BOUNDSCHECK:
        needs = EVERY_PART | Has.BOUNDS_CHECKS
    elif os.environ.get("QUEUECHECK_COMPILE_ALL", "0") != "0":
        needs = EVERY_PART
    with _LOCK:
        return _engine().serving(needs)


@cache
def _engine() -> "Variants":
    return Variants(advance, sources())


def sources() -> list[Path]:
    """Every file that can shape the machine code."""
    here = Path(__file__).parent
    folders = (path for folder in ("kernels", "records") for path in (here / folder).rglob("*.py"))
    return [Path(tallies.__file__), here / "numba_extension.py", *sorted(folders)]


def choose_variant(needs: Has, known: Iterable[Has]) -> Has:
    """A model gets just its own parts, which run a sixth faster, until there are many such variants already.

    From then on one larger variant ends the waiting for good.
    """
    fast = needs in FAST_PARTS
    rivals = {has for has in known if (has in FAST_PARTS) == fast}
    if needs in rivals or len(rivals) < (_MOST_FAST if fast else _MOST_GENERAL):
        return needs
    suitable = [has for has in rivals if needs in has and Has.BOUNDS_CHECKS not in has]
    largest = FAST_PARTS if fast else EVERY_PART | needs
    return min(suitable, key=lambda has: (len(has), has.value), default=largest)


class Variants:
    """Numba watches only the file of the function that it caches, so the name gets a digest of all the sources.

    It writes beside the package or, failing that, in the user's cache folder.
    """

    def __init__(self, root: Callable[[Any], None], files: list[Path]) -> None:
        self._root = root
        self._digest = hashlib.blake2b(b"\0".join(path.read_bytes() for path in files), digest_size=8).hexdigest()
        self._loaded: dict[Has, Entry] = {}
        self._serving: dict[Has, Entry] = {}

    def serving(self, needs: Has) -> Entry:
        if needs not in self._serving:
            has = choose_variant(needs, [*self._loaded, *self._on_disk()])
            if has not in self._loaded:
                self._loaded[has] = self._load(has)
            self._serving[needs] = self._loaded[has]
        return self._serving[needs]

    def _dispatcher(self, has: Has, *, cached: bool = True) -> Any:
        compiled = dispatcher(self._root, has, f"advance_{self._digest}_{has.value}")
        if cached:
            with suppress(RuntimeError):  # no folder can be written
                compiled.enable_caching()
        return compiled

    def _on_disk(self) -> list[Has]:
        folder = self._dispatcher(Has(0)).stats.cache_path
        names = " ".join(path.name for path in Path(folder).glob(f"*{self._digest}*.nbi")) if folder else ""
        return [Has(int(value)) for value in re.findall(rf"{self._digest}_(\d+)-", names)]

    def _load(self, has: Has) -> Entry:
        compiled = self._dispatcher(has)
        if not _obtain(compiled):
            with suppress(OSError):
                compiled.recompile()  # which empties the index of the cache
            if not _obtain(compiled):
                _obtain(compiled := self._dispatcher(has, cached=False))
        compiled.disable_compile()
        return cast(Entry, compiled)


def _obtain(compiled: Any) -> bool:
    """Load or compile the code. False if the cache is damaged, which can raise nearly any error."""
    remark = "no folder can keep them; set NUMBA_CACHE_DIR to one that can"
    notice = _Notice("they are kept for later runs" if compiled.stats.cache_path else remark)
    try:
        with cast(Any, event).install_listener("numba:compile", notice):
            compiled.compile(_SIGNATURE)
    except Exception:
        if notice.given and not compiled.signatures:  # with them only the saving failed, as on a full disk
            raise
    return bool(compiled.signatures)


class _Notice(event.Listener):
    """Speaks only if the code is not found on disk."""

    def __init__(self, remark: str) -> None:
        self._remark, self.given = remark, False

    def on_start(self, _: object) -> None:
        if not self.given:
            print(f"Compiling parts of the simulation engine, for some seconds ({self._remark}) ...", file=sys.stderr)
        self.given = True

    def on_end(self, _: object) -> None:
        pass
