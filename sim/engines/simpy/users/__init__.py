"""What a user's own processes and routing functions see of a run, and how they are started."""
