version: 1
fleet: radios
state: se2
landmarks:
  a1: [0, 0]
  a2: [8, 0]
  a3: [0, 6]
  a4: [8, 6]
estimator:
  rate: 10
  range_topics: ["range/{peer}"]
nodes:
  radio: {truth: [3, 2, 0]}
simulation:
  duration: 10
