# Greedy Caching, figure 11: hops with 50 slots a cache.
# utilcache sim -f greedy-11.yaml
# The delays and the choice of custodians are ours; see greedy-3.yaml.
topology: [Garr201201.graphml, Geant2012.graphml, WideJpn.graphml]
custodians: [1, 2, 5]
policy: [greedy-caching, lce-lru, lcd, cl4m, probcache, random]
contents: 10000
zipf: 0.8
cache-slots: 50
warmup: 1e5
requests: 1e5
runs: 5
