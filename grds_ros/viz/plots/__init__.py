"""Pictures drawn with matplotlib. They need no display."""
