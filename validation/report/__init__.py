"""Results for people to read: an HTML page, and tables for a paper or a spreadsheet."""
