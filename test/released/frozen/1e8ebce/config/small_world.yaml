# The paper's small world: cliques of 6, 7 and 9 nodes, joined by four links.
# Both ends of each link take one reading of unit weight, and there is no anchor.
version: 1
state: scalar

estimator:
  rate: 10

simulation:
  sigma: 1
  rate: 1

nodes:
  0: {truth: -33, sees: [1, 2, 3, 4, 5, 8, 9]}
  1: {truth: 22, sees: [0, 2, 3, 4, 5, 14]}
  2: {truth: 47, sees: [0, 1, 3, 4, 5]}
  3: {truth: -42, sees: [0, 1, 2, 4, 5]}
  4: {truth: -18, sees: [0, 1, 2, 3, 5]}
  5: {truth: -35, sees: [0, 1, 2, 3, 4]}
  6: {truth: 13, sees: [7, 8, 9, 10, 11, 12, 13]}
  7: {truth: 47, sees: [6, 8, 9, 10, 11, 12]}
  8: {truth: 7, sees: [0, 6, 7, 9, 10, 11, 12]}
  9: {truth: 10, sees: [0, 6, 7, 8, 10, 11, 12]}
  10: {truth: 33, sees: [6, 7, 8, 9, 11, 12]}
  11: {truth: -2, sees: [6, 7, 8, 9, 10, 12]}
  12: {truth: 50, sees: [6, 7, 8, 9, 10, 11]}
  13: {truth: -24, sees: [6, 14, 15, 16, 17, 18, 19, 20, 21]}
  14: {truth: -38, sees: [1, 13, 15, 16, 17, 18, 19, 20, 21]}
  15: {truth: 12, sees: [13, 14, 16, 17, 18, 19, 20, 21]}
  16: {truth: -47, sees: [13, 14, 15, 17, 18, 19, 20, 21]}
  17: {truth: -1, sees: [13, 14, 15, 16, 18, 19, 20, 21]}
  18: {truth: 5, sees: [13, 14, 15, 16, 17, 19, 20, 21]}
  19: {truth: 27, sees: [13, 14, 15, 16, 17, 18, 20, 21]}
  20: {truth: 47, sees: [13, 14, 15, 16, 17, 18, 19, 21]}
  21: {truth: 48, sees: [13, 14, 15, 16, 17, 18, 19, 20]}
