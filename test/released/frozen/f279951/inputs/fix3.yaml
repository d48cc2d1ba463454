version: 1
state: se3
nodes:
  mast: {absolute_topics: [fix]}
