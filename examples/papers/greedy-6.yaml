# Greedy Caching, figure 6: latency on GARR as the catalogue grows.
# utilcache sim -f greedy-6.yaml
#
# The delays and the choice of custodians are ours; see greedy-3.yaml.
# So is the warm-up, which the paper does not give for these catalogues.
topology: Garr201201.graphml
custodians: 1
policy: [greedy-caching, lce-lru, lcd, cl4m, probcache, random]
contents: [20000, 40000, 60000, 80000, 100000]
zipf: 0.8
cache-ratio: 13%   # 0.5% in each of its 26 caches
warmup: 1e6
requests: 1e5
runs: 5
