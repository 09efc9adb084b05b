"""Text and tables as people save them, and the columns that a model takes from them."""
