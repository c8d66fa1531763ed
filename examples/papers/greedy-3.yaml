# Greedy Caching, figure 3: latency on GARR with 1 custodian.
# utilcache sim -f greedy-3.yaml
#
# As in the paper, nodes of degree 1 consume, and those of the highest degree are custodians, which
# do not cache. Among nodes of equal degree we take the first in the map, where the paper draws them.
# The paper says only that a custodian's links are slower. We put its contents behind one link of
# 34 ms, and give the other links 2 ms.
topology: Garr201201.graphml
custodians: 1
policy: [greedy-caching, lce-lru, lcd, cl4m, probcache, random]
contents: 10000
zipf: [0.6, 0.8, 1.1]
cache-slots: [50, 100, 150, 200, 250]
warmup: 1e5
requests: 1e5
runs: 5
