# Greedy Caching, figure 7: latency on GEANT.
# utilcache sim -f greedy-7.yaml
# The delays and the choice of custodians are ours; see greedy-3.yaml.
topology: Geant2012.graphml
custodians: [1, 2, 5]
policy: [greedy-caching, lce-lru, lcd, cl4m, probcache, random]
contents: 10000
zipf: 0.8
cache-slots: [50, 100, 150, 200, 250]
warmup: 1e5
requests: 1e5
runs: 5
