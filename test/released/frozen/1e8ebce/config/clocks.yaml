# Six computers find their clock offsets, in seconds, from two-way time transfers.
# One has a GNSS clock, and one a rougher guess from NTP: a fixed anchor and a soft one.
version: 1
state: scalar

estimator:
  tolerance: 1e-9

supervisor:
  tolerance: 1e-9

simulation:
  sigma: 2e-4

nodes:
  gateway: {anchor: 0, sees: [mast]}
  mast: {truth: 0.412, sees: [gateway, rover1, rover2]}
  rover1: {truth: -1.73, sees: [mast, rover2, rover3]}
  rover2: {truth: 95.2, sees: [mast, rover1, laptop]}
  rover3: {truth: 0.058, sees: [rover1, laptop]}
  laptop: {truth: 0.003, anchor: 0, anchor_sigma: 0.005, sees: [rover2, rover3]}
