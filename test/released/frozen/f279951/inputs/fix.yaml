version: 1
state: se2
nodes:
  mast: {absolute_topics: [fix]}
