version: 1
origin: for greedy-caching.yaml, the most popular content in both caches
nodes:
  - {id: r1, contents: [/p0/0]}
  - {id: r2, contents: [/p0/0]}
