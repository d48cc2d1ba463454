landmarks:
  "mast": [1.0, 2.0]  # within 0.07 m
