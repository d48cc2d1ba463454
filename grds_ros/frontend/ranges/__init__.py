"""The front end for ranges and bearings that come alone. See docs/ranges.md."""
