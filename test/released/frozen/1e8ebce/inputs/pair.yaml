version: 1
fleet: pair
nodes:
  a: {anchor: 0, sees: [b]}
  b: {truth: 2, sees: [a]}
