# Greedy Caching, figure 5: latency on GARR with 5 custodians.
# utilcache sim -f greedy-5.yaml
#
# The delays and the choice of custodians are ours; see greedy-3.yaml.
# Our margins fall furthest below the paper's here. A likely cause is that five custodians take the
# best-connected nodes out of the caches, so that fewer requests pass a cache at all.
topology: Garr201201.graphml
custodians: 5
policy: [greedy-caching, lce-lru, lcd, cl4m, probcache, random]
contents: 10000
zipf: [0.6, 0.8, 1.1]
cache-slots: [50, 100, 150, 200, 250]
warmup: 1e5
requests: 1e5
runs: 5
