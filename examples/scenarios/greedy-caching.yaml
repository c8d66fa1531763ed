# The worked example of the Greedy Caching paper. Ask for two contents with
# probabilities 0.6 and 0.4. From this directory:
#
#   X="--topology greedy-caching.yaml --contents 2 --zipf 0.585"
#   utilcache plan greedy-caching $X
#   utilcache sim $X --policy static --plan greedy-caching-popular.plan.yaml
#
# The paper gives one-way delays, which are the link cost here, in ms. As in the paper, the
# planner's placement takes 1.47 s, and the most popular content in both caches takes 1.67 s.
nodes:
  - {id: u1, role: consumer}
  - {id: u2, role: consumer}
  - {id: u3, role: consumer}
  - {id: r1, cache: 1}
  - {id: r2, cache: 1}
  - {id: custodian, role: producer}
links:
  - {a: u1, b: r1, delay: 1s}
  - {a: u2, b: r1, delay: 1s}
  - {a: u3, b: r2, delay: 1s}
  - {a: r1, b: r2, delay: 1s}
  - {a: r2, b: custodian, delay: 1s}
