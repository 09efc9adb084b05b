"""Limits on a description. They lie well above real use, and turn a slip into a quick refusal."""

FILE_BYTES = 8_000_000
DATA_BYTES = 500_000_000  # of a CSV file
NESTING = 16
XML_NESTING = 32
NODES = 10_000
SITES = 1_000  # of an overlay
CLASSES = 100
SOURCES = 10_000
NODE_CLASS_PAIRS = 100_000
SERVERS = 100_000  # at one node, and in the whole network
CAPACITY = 10**9
JOBS_AT_START = 500_000  # in the whole network
BATCH_SIZE = 100_000
PHASES = 1_000  # of one distribution or arrival process
EXPRESSION_LENGTH = 1_000
EXPRESSION_DEPTH = 50
SWEEP_POINTS = 10_000
# Squares and cubes of times and rates must stay finite.
SMALLEST_NUMBER = 1e-50
LARGEST_NUMBER = 1e50
