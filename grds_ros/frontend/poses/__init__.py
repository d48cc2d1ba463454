"""The front end for poses: time alignment, windows, outliers and recovery."""
