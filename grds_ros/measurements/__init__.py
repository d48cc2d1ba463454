"""What sensors tell: one file for each kind of `Measurement`, with noise and the robust loss."""
