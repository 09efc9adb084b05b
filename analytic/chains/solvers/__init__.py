"""One file for each algorithm.

All but `direct` have `first_passage(repeating)`, for repeating levels that do not drift upwards. It returns the
matrix [G(down) … G(1)] and the number of steps taken. The caller checks the answer.
"""
