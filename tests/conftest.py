"""The tests meet hundreds of kinds of model, so the compiled engine is compiled whole, once, and not for each."""

import os

os.environ.setdefault("QUEUECHECK_COMPILE_ALL", "1")
# Messages wrap at this width, and pytest's workers inherit one from readline.
os.environ.pop("COLUMNS", None)
