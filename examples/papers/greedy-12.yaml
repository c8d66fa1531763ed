# Greedy Caching, figure 12: hops with 150 slots a cache.
# utilcache sim -f greedy-12.yaml
# The delays and the choice of custodians are ours; see greedy-3.yaml.
topology: [Garr201201.graphml, Geant2012.graphml, WideJpn.graphml]
custodians: [1, 2, 5]
policy: [greedy-caching, lce-lru, lcd, cl4m, probcache, random]
contents: 10000
zipf: 0.8
cache-slots: 150
warmup: 1e5
requests: 1e5
runs: 5
