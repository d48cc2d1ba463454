version: 1
state: vector2
nodes:
  c: {anchor: [0, 0]}
  d: {}
