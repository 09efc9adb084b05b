"""The surroundings that all tests need."""

import os
import signal

# The tests meet hundreds of kinds of model, so the compiled engine is compiled whole, once, and not for each.
os.environ.setdefault("QUEUECHECK_COMPILE_ALL", "1")
# Messages wrap at this width, and pytest's workers inherit one from readline.
os.environ.pop("COLUMNS", None)
# A shell's background job ignores Ctrl-C, and the tests that press it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
