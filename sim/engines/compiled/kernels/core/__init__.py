"""What every kernel builds on: the calendar, lines of jobs, random variates and statistics."""
