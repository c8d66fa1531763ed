# Greedy Caching, figure 4: latency on GARR with 2 custodians.
# utilcache sim -f greedy-4.yaml
# The delays and the choice of custodians are ours; see greedy-3.yaml.
topology: Garr201201.graphml
custodians: 2
policy: [greedy-caching, lce-lru, lcd, cl4m, probcache, random]
contents: 10000
zipf: [0.6, 0.8, 1.1]
cache-slots: [50, 100, 150, 200, 250]
warmup: 1e5
requests: 1e5
runs: 5
