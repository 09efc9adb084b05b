"""What a run has met too seldom, as the model's own rates tell it, and how far that could move each result."""
