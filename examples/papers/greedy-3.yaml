# Greedy Caching, figure 3: latency on GARR with 1 custodian.
# utilcache sim -f greedy-3.yaml
topology: Garr201201.graphml
custodians: 1
policy: [greedy-caching, lce-lru, lcd, cl4m, probcache, random]
contents: 10000
zipf: [0.6, 0.8, 1.1]
cache-slots: [50, 100, 150, 200, 250]
warmup: 1e5
requests: 1e5
runs: 5
