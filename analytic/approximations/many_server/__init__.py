"""One node with many like servers, general times, breaks, priorities and patience."""
