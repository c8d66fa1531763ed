# Greedy Caching, figure 8: latency on WIDE.
# utilcache sim -f greedy-8.yaml
# The delays and the choice of custodians are ours; see greedy-3.yaml.
topology: WideJpn.graphml
custodians: [1, 2, 5]
policy: [greedy-caching, lce-lru, lcd, cl4m, probcache, random]
contents: 10000
zipf: 0.8
cache-slots: [50, 100, 150, 200, 250]
warmup: 1e5
requests: 1e5
runs: 5
