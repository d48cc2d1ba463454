"""The front end for ranges and bearings that come alone. See docs/range-method.md."""
